"""An audit that goes on from what it verified before."""

import sqlite3
from contextlib import closing

import pytest

from keyservice._authority import _audit, audit
from tests.support import human_prose
from timemark import EvidenceError


def alter(site, statement):
    with closing(sqlite3.connect(site.settings.home / "authority.sqlite")) as database, database:
        assert database.execute(statement).rowcount


def test_only_what_is_new_is_read_again(keys, site):
    site.seal(3)
    assert "3 seals" in keys("audit", "--resume")
    site.seal(2)
    assert "in what is new" in (resumed := keys("audit", "--resume"))
    assert "2 seals" in resumed
    alter(site, "UPDATE seals SET signature = '0' WHERE id = 1")
    assert "0 seals" in keys("audit", "--resume")
    assert "Row 1 of table seals" in keys("audit", exits=1)


def test_what_is_new_is_held_against_what_was_verified(keys, site):
    site.seal(1)
    backup = site.back_up()
    site.seal(2)
    keys("audit")
    progress = (site.settings.home / "audit-progress").read_text()
    site.restore(backup)
    (site.settings.home / "audit-progress").write_text(progress)
    assert "altered or restored" in keys("audit", "--resume", exits=1)


def test_forged_progress_skips_nothing(keys, site):
    site.seal(1)
    keys("audit")
    site.seal(1)
    alter(site, "UPDATE seals SET signature = '0' WHERE id = 2")
    file = site.settings.home / "audit-progress"
    file.write_text(file.read_text().replace('"seals": 1', '"seals": 2'))
    assert "Row 2 of table seals" in keys("audit", "--resume", exits=1)


def test_an_audit_that_is_cut_off_after_any_step_ends_as_a_whole_one(world, tmp_path, monkeypatch):
    for skip in range(1, 6):
        world.say(human_prose(600, skip * 2000))
        world.end_hold()
    world.verify("Seal what is due. " + human_prose(600, 10_000))
    newest_seal = audit(world.authority).splitlines()[1]
    save, cuts = _audit._save, []

    def save_and_die(authority, progress, file):
        before = file.read_text() if file.exists() else ""
        save(authority, progress, file)
        if file.read_text() != before:
            cuts.append(1)
            raise KeyboardInterrupt

    for name, value in {"_PAGE": 2, "_SECONDS_BETWEEN_SAVES": 0, "_save": save_and_die}.items():
        monkeypatch.setattr(_audit, name, value)
    summary = None
    while summary is None:
        try:
            summary = audit(world.authority, None, tmp_path / "progress", resume=True)
        except KeyboardInterrupt:
            assert len(cuts) < 200
    assert len(cuts) > 10
    assert newest_seal in summary


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("DELETE FROM tags WHERE tag = (SELECT min(tag) FROM tags)", "table tags"),
        ("INSERT INTO tags SELECT 1, min(start), 1 FROM tags", "tags was added"),
        ("UPDATE chain_batches SET content = x'00'", "table chain_batches"),
        ("DELETE FROM chain_batches", "Table chain_batches"),
        ("UPDATE leaves SET hashes = zeroblob(32)", "table leaves"),
        ("UPDATE calendar SET leased = x''", "calendar"),
    ],
)
def test_the_audit_covers_records_the_log_and_the_calendar(world, statement, named):
    text = world.say(human_prose(600))
    world.end_hold()
    assert world.verify(text).records[0].sealed_at
    with world.authority.database.write() as connection:
        connection.exec_driver_sql(statement)
    with pytest.raises(EvidenceError, match=named):
        audit(world.authority)
