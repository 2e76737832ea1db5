"""Have new seals time-stamped, so that not even the authority can make one later."""

import httpx2

from keyservice._authority import Authority, SignedSeal, tables
from timemark._evidence import Seal, check_timestamp, request_timestamp
from timemark._shared import EvidenceError, ServiceError

# Each seal names the one before, so a stamp also vouches for older seals that have none.
_RECENT_SEALS = 200
_TIMEOUT_SECONDS = 10
_LARGEST_REPLY = 1 << 16


def stamp_seals(authority: Authority, url: str) -> int:
    """Returns how many were stamped. After a `ServiceError` the rest wait for the next call."""
    seals = tables.seals
    with authority.database.read() as connection:
        rows = connection.execute(seals.select().order_by(seals.c.id.desc()).limit(_RECENT_SEALS))
        waiting = [SignedSeal.from_row(row).seal for row in rows if row.timestamp is None]
    stamped = 0
    for seal in waiting:
        reply = _fetch(url, seal)
        with authority.ledger.change() as change:
            row = change.connection.execute(seals.select().where(seals.c.id == seal.sequence)).one()
            if row.timestamp is None:
                change.update(seals, seal.sequence, timestamp=reply)
                change.record("authority", "time_stamped", seal=seal.sequence)
                stamped += 1
    return stamped


def _fetch(url: str, seal: Seal) -> bytes:
    request = request_timestamp(seal)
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
        check_timestamp(seal, reply, None, request.nonce)
    except (httpx2.HTTPError, httpx2.InvalidURL, EvidenceError) as error:
        raise ServiceError(
            f"The time-stamp authority gave no usable stamp ({type(error).__name__}). "
            "Check TIMEMARK_TIMESTAMP_URL."
        ) from None
    return reply
