"""The index of records: which windows hold a passage. It is only a hint, and proves nothing.

Tags arrive encrypted, and are stored under a key of the authority's own. So the database alone
allows no guess at a passage, and a look-up is one probe however many windows there are.
"""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._principals import find_principal
from timemark._evidence import TAG_BYTES, Batch
from timemark._mark import Period
from timemark._shared import block_cipher

MOST_WINDOWS_FOR_A_TAG = 16
"""The earliest. So a phrase that a million answers share costs no more than a rare one."""

_TAGS_AT_ONCE = 100
_FOREVER = 2**62
_ROWS_OF_A_LIST = {
    "sqlite": "SELECT value, :start, :provider FROM json_each(:tags) WHERE true",
    "postgresql": "SELECT CAST(value AS bigint), CAST(:start AS bigint), "
    "CAST(:provider AS integer) FROM json_array_elements_text(CAST(:tags AS json))",
}


def tag_key(authority: Authority, key_commitment: str) -> bytes:
    """Under which a window's tags travel. It is leased with the window's key, and never shown."""
    return authority.ledger.derived_key("tag-key", key_commitment)


def stored_tags(authority: Authority, window: sa.Row[Any], batch: Batch) -> list[int]:
    return _as_stored(authority, batch.tags(tag_key(authority, window.key_commitment)))


def add_tags(
    authority: Authority, connection: sa.Connection, window: sa.Row[Any], batch: Batch
) -> None:
    rows = _ROWS_OF_A_LIST[connection.dialect.name]
    connection.execute(
        sa.text(f"INSERT INTO tags (tag, start, provider_id) {rows} ON CONFLICT DO NOTHING"),
        {
            "tags": json.dumps(sorted(stored_tags(authority, window, batch))),
            "start": window.start,
            "provider": window.provider_id,
        },
    )


def probe(
    authority: Authority, connection: sa.Connection, tags: Sequence[bytes], period: Period
) -> Iterator[tuple[bytes, int, int]]:
    """Each tag with the start and the provider's id of each of its earliest windows."""
    start, end = period.start, period.end
    terms = {
        "after": math.floor(start.timestamp()) - authority.window_seconds if start else -1,
        "before": math.ceil(end.timestamp()) if end else _FOREVER,
    }
    condition = "start > :after AND start < :before"
    if period.provider is not None:
        provider = find_principal(connection, "provider", period.provider)
        terms["provider"] = provider.id if provider else 0
        condition += " AND provider_id = :provider"
    names = dict(zip(_as_stored(authority, b"".join(tags)), tags, strict=True))
    numbers = list(names)
    for first in range(0, len(numbers), _TAGS_AT_ONCE):
        probes = (
            f"SELECT * FROM (SELECT tag, start, provider_id FROM tags WHERE tag = {number:d} AND "
            f"{condition} ORDER BY start LIMIT {MOST_WINDOWS_FOR_A_TAG}) AS earliest"
            for number in numbers[first : first + _TAGS_AT_ONCE]
        )
        for row in connection.execute(sa.text(" UNION ALL ".join(probes)), terms).all():
            yield names[row.tag], row.start, row.provider_id


def _as_stored(authority: Authority, packed: bytes) -> list[int]:
    blocks = np.zeros((len(packed) // TAG_BYTES, 2), "<i8")
    blocks[:, 0] = np.frombuffer(packed, "<i8")
    cipher = block_cipher(authority.ledger.derived_key("record-index"))
    numbers: list[int] = np.frombuffer(cipher.update(blocks.tobytes()), "<i8")[::2].tolist()
    return numbers
