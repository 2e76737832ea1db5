"""Have checkpoints time-stamped, so that not even the authority can make a seal later."""

from datetime import datetime

import httpx2
import sqlalchemy as sa

from keyservice._authority import Authority, SignedSeal, newest_checkpoint, tables
from timemark._evidence import FIRST_SEAL_FORMAT, Checkpoint, check_timestamp, request_timestamp
from timemark._shared import EvidenceError, ServiceError

_RECENT_SEALS = 200
_TIMEOUT_SECONDS = 10
_LARGEST_REPLY = 1 << 16

_seals, _leaves = tables.seals.c, tables.leaves.c
_STAMPED_SIZE = sa.select(sa.func.coalesce(sa.func.max(tables.stamps.c.id), 0))


def stamp_seals(authority: Authority, url: str) -> float | None:
    """Returns how far the authority's clock is ahead of the stamp's, if a stamp was needed."""
    ahead = _stamp_checkpoint(authority, url)
    _stamp_first_format_seals(authority, url)
    return ahead


def _stamp_checkpoint(authority: Authority, url: str) -> float | None:
    """One stamp covers every seal so far."""
    note = newest_checkpoint(authority)
    size = Checkpoint.read(note).size
    with authority.database.read() as connection:
        if connection.execute(_STAMPED_SIZE).scalar_one() >= size:
            return None
    reply, stamped = _fetch(url, note.encode())
    ahead = authority.ledger.clock.now() - stamped.timestamp()
    with authority.ledger.change() as change:
        if change.connection.execute(_STAMPED_SIZE).scalar_one() < size:
            change.insert(tables.stamps, id=size, checkpoint=note, timestamp=reply)
            change.record("authority", "time_stamped", checkpoint=size)
    return ahead


def _stamp_first_format_seals(authority: Authority, url: str) -> None:
    """Release 1's `--check` knows only a seal's own stamp, and no seal of a later format."""
    newest = tables.seals.select().order_by(_seals.id.desc()).limit(_RECENT_SEALS)
    with authority.database.read() as connection:
        rows = [row for row in connection.execute(newest) if row.timestamp is None]
    for seal in (SignedSeal.from_row(row).seal for row in rows):
        if seal.format == FIRST_SEAL_FORMAT:
            reply, _ = _fetch(url, seal.digest)
            with authority.ledger.change() as change:
                stamp = sa.select(_seals.timestamp).where(_seals.id == seal.sequence)
                if change.connection.scalar(stamp) is None:
                    change.update(tables.seals, seal.sequence, timestamp=reply)
                    change.record("authority", "time_stamped", seal=seal.sequence)


def oldest_unstamped_seal(connection: sa.Connection) -> float | None:
    """When it was made."""
    is_first = _leaves.id == _STAMPED_SIZE.scalar_subquery() + 1
    row = connection.execute(tables.seals.select().join(tables.leaves).where(is_first)).first()
    sealed_at = SignedSeal.from_row(row).seal.sealed_at if row else None
    return datetime.fromisoformat(sealed_at).timestamp() if sealed_at else None


def _fetch(url: str, message: bytes) -> tuple[bytes, datetime]:
    request = request_timestamp(message)
    headers = {"Content-Type": "application/timestamp-query"}
    reply = b""
    try:
        with httpx2.stream(
            "POST", url, content=request.as_bytes(), headers=headers, timeout=_TIMEOUT_SECONDS
        ) as response:
            response.raise_for_status()
            for chunk in response.iter_bytes():
                if len(reply := reply + chunk) > _LARGEST_REPLY:
                    break
        return reply, check_timestamp("it", message, reply, None, request.nonce)
    except (httpx2.HTTPError, httpx2.InvalidURL, EvidenceError) as error:
        raise ServiceError(
            f"The time-stamp authority gave no usable stamp ({type(error).__name__}). "
            "Check TIMEMARK_TIMESTAMP_URL."
        ) from None
