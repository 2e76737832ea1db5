"""The calendar always says what the leases say, and a search reads nothing else."""

from datetime import timedelta

import numpy as np
import pytest
import sqlalchemy as sa

from benchmarks.year import fill_year
from keyservice._authority import (
    _calendar,
    ensure_principal,
    grant_lease,
    register,
    reset_clock,
    tables,
)
from keyservice._authority._calendar import check_calendar, update_calendar
from keyservice._authority._leads import find_leads
from keyservice._authority._search_space import load_calendar
from keyservice._authority._writers import find_writers
from tests.support import START, Babbler, Release1Service, World
from tests.timemark.mark.synthetic import deployment, unmarked
from timemark import EvidenceError
from timemark._evidence import Pieces
from timemark._mark import Period, kernel
from timemark._mark._windows import steps_of

MODELS = deployment(), deployment(profile="paper")


def lease(world, provider="a", model=MODELS[0]):
    principal = ensure_principal(world.authority, "provider", provider)
    register(world.authority, principal, model)
    return grant_lease(world.authority, principal, model.id).leases


def keys_in(world, **period):
    space = load_calendar(world.authority, Period(**period)).written_out()
    assert all(np.all(np.diff(entry.starts) >= 0) for entry in space.entries)
    return [
        (entry.provider, entry.deployment.id, start, key)
        for entry in space.entries
        for start, key in zip(entry.starts.tolist(), entry.keys, strict=True)
    ]


def check(world):
    with world.authority.database.read() as connection:
        check_calendar(connection, world.authority.window_seconds)


@pytest.mark.parametrize(("window", "has_kernel"), [(10, True), (60, False), (86_400, True)])
def test_it_holds_exactly_the_keys_that_were_leased(tmp_path, monkeypatch, window, has_kernel):
    monkeypatch.setattr(_calendar, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(kernel, "is_ready", has_kernel and kernel.is_ready)
    world, rng, leased = World(tmp_path, window_seconds=window), np.random.default_rng(0), set()
    for turn in range(40):
        provider, model = "ab"[rng.integers(2)], MODELS[rng.integers(2)]
        leased |= {
            (provider, model.id, one.start, one.key) for one in lease(world, provider, model)
        }
        world.clock.advance(int(rng.choice([0, window, window, 30_000])))
        if turn % 13 == 5:
            world.authority.rotate_root()
        if turn % 17 == 3:
            update_calendar(world.authority, one_step=True)
            check(world)

    found = keys_in(world)
    assert (set(found), len(found)) == (leased, len(leased))
    check(world)
    starts = sorted({one[2] for one in leased})
    for low, high in [(0, 0.5), (-0.5, window), (window - 0.5, window + 0.5), (window, 9 * window)]:
        start, end = starts[1] + low, starts[-2] + high
        period = {
            name: START + timedelta(seconds=moment - START.timestamp())
            for name, moment in (("start", start), ("end", end))
        }
        expected = {one for one in leased if start - window < one[2] < end and one[0] == "b"}
        assert set(keys_in(world, provider="b", **period)) == expected
    assert (
        keys_in(world, end=START.replace(year=1))
        == keys_in(world, start=START.max.replace(tzinfo=START.tzinfo))
        == []
    )
    world.authority.close()


@pytest.mark.parametrize("was_taken_in", [True, False])
def test_windows_that_a_clock_reset_voids_are_not_searched(world, was_taken_in):
    [kept] = lease(world)
    world.clock.advance(3600)
    lease(world)
    if was_taken_in:
        assert len(keys_in(world)) == 2
    world.clock.advance(-3500)
    reset_clock(world.authority)
    check(world)
    world.clock.advance(3500)
    [anew] = lease(world)
    assert [key for *_, key in keys_in(world)] == [kept.key, anew.key]
    check(world)


def test_a_slow_update_does_not_undo_a_quicker_one(world, monkeypatch):
    [kept] = lease(world)
    world.clock.advance(3600)
    lease(world)
    read_rows = _calendar._changed_rows

    def overtaken(*arguments):
        rows = read_rows(*arguments)
        monkeypatch.setattr(_calendar, "_changed_rows", read_rows)
        world.clock.advance(-3500)
        reset_clock(world.authority)
        update_calendar(world.authority)
        return rows

    monkeypatch.setattr(_calendar, "_changed_rows", overtaken)
    update_calendar(world.authority, one_step=True)
    with world.authority.database.read() as connection:
        [bits] = connection.scalars(sa.select(tables.calendar.c.leased))
    assert steps_of(_calendar.unpack(bits)).tolist() == [kept.start % 86_400 // 60]


def test_receipts_of_both_formats_say_where_there_was_output(world):
    writer, idle = world.marker(), world.marker(profile="paper")
    Babbler(writer).write(40)
    world.clock.advance(60)
    assert writer.has_key
    world.clock.advance(60)
    Babbler(world.marker(service=Release1Service(world.authority))).write(40)
    update_calendar(world.authority)
    assert idle.has_key

    first = int(START.timestamp()) % 86_400 // 60
    receipted = {
        source.deployment.profile: [
            (steps_of(w) - first).tolist() for w in source.receipted.values()
        ]
        for source in load_calendar(world.authority, Period()).sources
    }
    assert receipted == {"robust": [[0, 2]], "paper": [[2]]}
    check(world)


def test_a_search_reads_no_lease_twice_and_asks_the_key_store_once_a_day(world, monkeypatch):
    lease(world)
    authority = world.authority
    fill_year(authority, ensure_principal(authority, "provider", "a"), MODELS[0], 3 * 1440)
    update_calendar(authority)
    monkeypatch.setattr(_calendar, "_changed_rows", lambda *_: pytest.fail("read again"))
    mac, asked = authority.store.mac, []
    monkeypatch.setattr(authority.store, "mac", lambda *given: asked.append(given) or mac(*given))

    verdict = world.verify(unmarked(200))

    assert (verdict.searched.keys, verdict.searched.unscanned) == (3 * 1440 + 1, ())
    assert sum(b"day-seed" in message for _, message in asked) == 4


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM calendar",
        "UPDATE calendar SET leased = x'ff'",
        "UPDATE calendar SET leased = 'text'",
        "UPDATE calendar SET day = day + 1",
        "INSERT INTO calendar SELECT deployment_id, 5, root_id, leased, receipted FROM calendar",
        "UPDATE calendar_progress SET last_id = 99 WHERE source = 'leases'",
        "UPDATE calendar_progress SET last_id = 99 WHERE source = 'roots'",
        "UPDATE calendar_progress SET last_id = 'text'",
    ],
)
def test_an_altered_calendar_is_noticed_and_can_be_built_again(world, statement):
    lease(world)
    before = keys_in(world)
    with world.authority.database.write() as connection:
        connection.exec_driver_sql(statement)
    with pytest.raises(EvidenceError, match="Empty both"):
        check(world)
    with world.authority.database.write() as connection:
        for table in (tables.calendar, tables.calendar_progress):
            connection.execute(table.delete())
    assert keys_in(world) == before
    check(world)


def test_records_name_the_deployment_that_wrote_them(world):
    markers = [world.marker(profile=profile) for profile in ("paper", "robust")]
    texts = [Babbler(marker, seed).write(80) for seed, marker in enumerate(markers)]

    def writers(text):
        pieces = Pieces(text)
        return find_writers(world.authority, find_leads(world.authority, pieces, Period()), pieces)

    window, ids = ("local", START.timestamp()), [marker.deployment.id for marker in markers]
    assert [writers(text) for text in texts] == [{window: {one}} for one in ids]
    assert writers("\n\n".join(texts)) == {window: set(ids)}
    assert writers(unmarked(80)) == {}
    with world.authority.database.write() as connection:
        connection.exec_driver_sql("UPDATE chain_batches SET content = x'00'")
    assert writers(texts[0]) == {window: set()}
