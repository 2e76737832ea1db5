"""Keep table `calendar`, from which a search reads a day of windows in one row.

It is only an index. It takes in the rows that other tables have gained since last time, so leasing
does not wait for it, and it is built again if both of its tables are emptied.
"""

from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._store import tables
from timemark._mark import DAY, Windows, windows_of
from timemark._shared import EvidenceError

# They are read without the write lock, which only their days' rows need.
_ROWS_AT_ONCE = 50_000
_SOURCES = ("leases", "receipt_batches", "chain_batches", "roots")

_windows, _leases, _calendar = tables.windows.c, tables.leases.c, tables.calendar.c

_Place = tuple[int, int, int]
"""A row's deployment, day and root."""
_Bits = tuple[Windows, Windows]
"""The windows that were leased, and those with receipts."""
_Rows = dict[_Place, _Bits]
_Progress = dict[str, int]

_NONE = 0, 0


def unpack(bits: bytes) -> Windows:
    return int.from_bytes(bits, "little")


def _pack(windows: Windows) -> bytes:
    return windows.to_bytes((windows.bit_length() + 7) // 8, "little")


def update_calendar(authority: Authority, *, one_step: bool = False) -> None:
    """Take in every row that exists by now, or with `one_step` only the next of them."""
    with authority.database.read() as connection:
        goal = _newest(connection)
    while True:
        with authority.database.read() as connection:
            before = _progress(connection)
            if all(before[source] >= goal[source] for source in _SOURCES):
                return
            after = _step(before, _newest(connection))
            rows = _changed_rows(connection, authority.window_seconds, before, after)
        with authority.database.write() as connection:
            # Otherwise another process was quicker, and these rows are out of date.
            if _progress(connection) == before:
                _store(connection, rows, after)
        if one_step:
            return


def check_calendar(connection: sa.Connection, window_seconds: int) -> None:
    """Build it again in memory, as far as it says that it has got, and compare."""
    progress, newest = _progress(connection), _newest(connection)
    named = set(connection.scalars(sa.select(tables.calendar_progress.c.source)))
    is_sound = named in (set(), set(_SOURCES)) and all(
        isinstance(progress[source], int) and 0 <= progress[source] <= newest[source]
        for source in _SOURCES
    )
    expected: _Rows = {}
    done = dict.fromkeys(_SOURCES, 0)
    while is_sound and done != progress:
        before, done = done, _step(done, progress)
        for place, bits in _news(connection, window_seconds, before, done).items():
            expected[place] = _joined(expected.get(place, _NONE), bits)
    # Windows that became void since the last update are still there.
    void = _void(connection, window_seconds) if progress["roots"] != newest["roots"] else {}
    for deployment, day, root, *stored in connection.execute(tables.calendar.select()):
        leased, receipted = expected.pop(place := (deployment, day, root), _NONE)
        if place in void and isinstance(stored[0], bytes):
            leased |= unpack(stored[0]) & void[place]
        is_sound &= stored == [_pack(leased), _pack(receipted)]
    if expected or not is_sound:
        raise EvidenceError(
            "Table calendar or calendar_progress was altered, so searches may miss windows. "
            "Empty both, and the next search builds them again."
        )


def _progress(connection: sa.Connection) -> _Progress:
    rows = connection.execute(tables.calendar_progress.select())
    return dict.fromkeys(_SOURCES, 0) | {row.source: row.last_id for row in rows}


def _newest(connection: sa.Connection) -> _Progress:
    """Writers take turns, so no row with a lower id can still appear."""
    ids = (tables.metadata.tables[source].c.id for source in _SOURCES)
    newest = sa.select(*(sa.select(sa.func.max(column)).scalar_subquery() for column in ids))
    row = connection.execute(newest).one()
    return {source: last or 0 for source, last in zip(_SOURCES, row, strict=True)}


def _step(progress: _Progress, goal: _Progress) -> _Progress:
    return {source: min(goal[source], progress[source] + _ROWS_AT_ONCE) for source in _SOURCES}


def _changed_rows(
    connection: sa.Connection, window_seconds: int, before: _Progress, after: _Progress
) -> _Rows:
    news = _news(connection, window_seconds, before, after)
    # Windows become void only in a clock reset, and that adds a root.
    void = _void(connection, window_seconds) if after["roots"] > before["roots"] else {}
    stored = _stored(connection, {*news, *void})
    rows = {place: _joined(stored.get(place, _NONE), bits) for place, bits in news.items()}
    for place in void.keys() & stored.keys():
        leased, receipted = rows.get(place, stored[place])
        rows[place] = leased & ~void[place], receipted
    return rows


def _news(
    connection: sa.Connection, window_seconds: int, before: _Progress, after: _Progress
) -> _Rows:
    def is_new(table: sa.Table) -> sa.ColumnElement[bool]:
        return table.c.id.between(before[table.name] + 1, after[table.name])

    leases, old, chains = tables.leases, tables.receipt_batches, tables.chain_batches
    leased = _leased(is_new(leases), ~_windows.void)
    receipted = [
        sa.select(chains.c.deployment_id, _windows.root_id, _windows.start)
        .join_from(chains, tables.windows)
        .where(is_new(chains)),
        # Format 1 receipts name no deployment, so they count for each one that held the key,
        # whether its lease or the receipts are taken in first.
        _leased(
            _windows.id.in_(sa.select(old.c.window_id).where(is_new(old))),
            _leases.id <= before["leases"],
        ),
        _leased(
            is_new(leases),
            sa.exists().where(old.c.window_id == _windows.id, old.c.id <= after[old.name]),
        ),
    ]
    rows = {place: (windows, 0) for place, windows in _days(connection, window_seconds, leased)}
    for query in receipted if after[old.name] else receipted[:1]:
        for place, windows in _days(connection, window_seconds, query):
            rows[place] = _joined(rows.get(place, _NONE), (0, windows))
    return rows


def _joined(one: _Bits, other: _Bits) -> _Bits:
    return one[0] | other[0], one[1] | other[1]


def _void(connection: sa.Connection, window_seconds: int) -> dict[_Place, Windows]:
    return dict(_days(connection, window_seconds, _leased(_windows.void)))


def _leased(*conditions: sa.ColumnElement[bool]) -> sa.Select[Any]:
    columns = sa.select(_leases.deployment_id, _windows.root_id, _windows.start)
    return columns.join_from(tables.leases, tables.windows).where(*conditions)


def _days(
    connection: sa.Connection, window_seconds: int, windows: sa.Select[Any]
) -> Iterator[tuple[_Place, Windows]]:
    """Each day comes as one string: its rows would take longer to fetch than to find."""
    rows = windows.add_columns((_windows.start // DAY).label("day")).subquery().c
    place = rows.deployment_id, rows.day, rows.root_id
    starts = sa.func.aggregate_strings(sa.cast(rows.start, sa.Text), ",")
    for deployment, day, root, joined in connection.execute(
        sa.select(*place, starts).group_by(*place)
    ):
        steps = np.fromstring(joined, np.intp, sep=",") % DAY // window_seconds
        yield (deployment, day, root), windows_of(steps)


def _stored(connection: sa.Connection, places: set[_Place]) -> _Rows:
    days = defaultdict(list)
    for deployment, day, _ in places:
        days[deployment].append(day)
    return {
        (deployment, row.day, row.root_id): (unpack(row.leased), unpack(row.receipted))
        for deployment, its_days in days.items()
        for row in connection.execute(
            tables.calendar.select().where(
                _calendar.deployment_id == deployment,
                _calendar.day.between(min(its_days), max(its_days)),
            )
        )
    }


def _store(connection: sa.Connection, rows: _Rows, progress: _Progress) -> None:
    values = [
        dict(zip(_calendar.keys(), (*place, *map(_pack, bits)), strict=True))
        for place, bits in rows.items()
    ]
    if values:
        insert = import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert
        new = insert(tables.calendar)
        bits = {"leased": new.excluded.leased, "receipted": new.excluded.receipted}
        place = list(tables.calendar.primary_key)
        connection.execute(new.on_conflict_do_update(index_elements=place, set_=bits), values)
    connection.execute(tables.calendar_progress.delete())
    connection.execute(
        tables.calendar_progress.insert(),
        [{"source": source, "last_id": last} for source, last in progress.items()],
    )
