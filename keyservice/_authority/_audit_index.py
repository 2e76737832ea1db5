"""Audit the index of records: a missing row would hide a record, or make a later one seem first."""

from dataclasses import dataclass
from itertools import groupby

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._index import stored_tags
from keyservice._authority._receipts import WINDOWS, load_receipts
from keyservice._authority._store import tables
from timemark._shared import EvidenceError, format_time

_STARTS_AT_ONCE = 20
_TAGS_AT_ONCE = 5000
_TAGS_IN_A_PART = 1_000_000

_windows, _tags = tables.windows.c, tables.tags.c
# Lets the index that begins with this column be used.
_ANY_STATE = _windows.sealed.in_([False, True])


@dataclass
class IndexProgress:
    closed_until: int = -1
    """The tags of the windows up to this start were found, and these windows take no more."""
    expected: int = 0
    parts_counted: int = 0
    counted: int = 0
    is_counted: bool = False
    """Finding added rows means reading the whole table, so a resumed audit does it only once."""


def check_index(
    authority: Authority, connection: sa.Connection, clock_floor: int, progress: IndexProgress
) -> bool:
    """One step. Returns whether it was the last."""
    if progress.is_counted or not progress.parts_counted:
        in_use = sa.exists().where(tables.chain_batches.c.window_id == _windows.id)
        later = sa.select(_windows.start).where(_windows.start > progress.closed_until, in_use)
        closed = later.where(_windows.start <= clock_floor - authority.hold_end(0))
        # Apart, so that each can follow the index on these two columns.
        firsts = (
            closed.where(_windows.sealed == is_sealed).order_by(_windows.start)
            for is_sealed in (sa.true(), sa.false())
        )
        found = [s for query in firsts for s in connection.scalars(query.limit(_STARTS_AT_ONCE))]
        if starts := sorted(set(sorted(found)[:_STARTS_AT_ONCE])):
            progress.expected += sum(_find_tags(authority, connection, start) for start in starts)
            progress.closed_until = starts[-1]
            return False
        progress.closed_until = max(progress.closed_until, clock_floor - authority.hold_end(0))
        for start in connection.scalars(later.where(_ANY_STATE).distinct()).all():
            _find_tags(authority, connection, start)
    return progress.is_counted or _count_a_part(connection, progress)


def _find_tags(authority: Authority, connection: sa.Connection, start: int) -> int:
    """Returns how many rows the windows that start then should have."""
    windows = WINDOWS.where(_ANY_STATE, _windows.start == start).order_by(_windows.provider_id)
    total = 0
    # A new root gives a minute a second window.
    for provider, twins in groupby(connection.execute(windows).all(), lambda row: row.provider_id):
        tags = sorted(
            {
                tag
                for window in twins
                for batch in load_receipts(authority, connection, window)[1]
                for tag in stored_tags(authority, window, batch)
            }
        )
        total += len(tags)
        for first in range(0, len(tags), _TAGS_AT_ONCE):
            part = tags[first : first + _TAGS_AT_ONCE]
            held = sa.text(
                "SELECT count(*) FROM tags WHERE provider_id = :provider AND start = :start "
                f"AND tag IN ({','.join(map(str, part))})"
            )
            if connection.scalar(held, {"provider": provider, "start": start}) != len(part):
                raise EvidenceError(
                    f"A row of table tags for {format_time(start)} was altered or removed."
                )
    return total


def _count_a_part(connection: sa.Connection, progress: IndexProgress) -> bool:
    """Tags are spread evenly over 64 bits."""
    parts = 1 << (progress.expected // _TAGS_IN_A_PART).bit_length()
    low = progress.parts_counted * (2**64 // parts) - 2**63
    in_part = _tags.tag.between(low, low + 2**64 // parts - 1)
    rows = sa.select(sa.func.count()).where(in_part, _tags.start <= progress.closed_until)
    progress.counted += connection.execute(rows).scalar_one()
    progress.parts_counted += 1
    progress.is_counted = progress.parts_counted == parts
    if progress.is_counted and progress.counted != progress.expected:
        raise EvidenceError("A row of table tags was added outside TimeMark.")
    return progress.is_counted
