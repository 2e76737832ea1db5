"""`timemark-keys watch`, against an authority that changes its past."""

import json
import shutil
from dataclasses import replace

import pytest

from keyservice._authority import acknowledge_gap, list_seals, seal_due_windows, tables
from keyservice._authority._seal_log import extend_log
from tests.keyservice.in_process import Site
from timemark._evidence import (
    Checkpoint,
    Seal,
    canonical,
    is_signed,
    public_key_to_pem,
)


@pytest.fixture
def watch(keys, site, tmp_path, monkeypatch):
    (tmp_path / "key.pem").write_text(public_key_to_pem(site.authority.public_key))

    def run(exits=0, state="state"):
        server = site.serve()
        monkeypatch.setenv("TIMEMARK_URL", server.url)
        try:
            files = "--trust", tmp_path / "key.pem", "--state", tmp_path / state
            return keys("watch", *files, "--once", exits=exits)
        finally:
            site.stop(server)

    return run


@pytest.fixture
def proof(tmp_path):
    return lambda: json.loads((tmp_path / "state.proof.json").read_text())


def signed_seals(site, statements):
    seals = [Seal(**one["statement"]) for one in statements]
    for seal, one in zip(seals, statements, strict=True):
        assert is_signed(site.authority.public_key, seal.digest, one["signature"])
    return seals


def test_an_honest_log_is_followed_from_nothing_and_across_pages(site, watch, monkeypatch):
    monkeypatch.setattr("keyservice._client._public.PublicService.seals.__defaults__", (2,))
    assert "has 0 seals" in watch()
    site.seal(5)
    assert "has 5 seals" in watch()
    assert "has 5 seals" in watch()
    site.authority.rotate_root()
    site.seal(2)
    assert "has 7 seals" in watch()


def test_a_roll_back_is_proved_by_two_dated_checkpoints(site, watch, proof):
    site.seal(2)
    backup = site.back_up()
    site.seal(2)
    watch()
    site.restore(backup)
    site.clock.advance(60)

    assert "had 4 seals, and now has 2" in watch(exits=1)
    earlier, later = (
        Checkpoint.verified(n, site.authority.public_key) for n in proof()["statements"]
    )
    assert (earlier.size, later.size) == (4, 2)
    assert earlier.as_of < later.as_of


@pytest.mark.parametrize("new_seals", [2, 5])
def test_a_fork_is_proved_by_two_seals_of_one_number(site, watch, proof, new_seals):
    site.seal(1)
    backup = site.back_up()
    site.seal(2)
    watch()
    site.restore(backup)
    site.seal(new_seals)

    assert "A fork" in watch(exits=1)
    one, other = signed_seals(site, proof()["statements"])
    assert (one.sequence, other.sequence) == (3, 3)
    assert one != other
    assert "caught" in watch(exits=1)


def test_a_second_seal_for_a_window_is_proved_though_the_log_only_grew(site, watch, proof):
    site.seal(2)
    watch()
    site.lease()
    first, last = (signed.seal for signed in list_seals(site.authority, 0, 2))
    again = replace(first, sequence=3, previous=last.digest.hex(), merkle_root="ab" * 32)
    with site.authority.ledger.change() as change:
        signed = {"signature": site.authority.sign(again.digest)}
        signed["statement"] = canonical(again.statement).decode()
        change.insert(tables.seals, id=3, window_id=3, **signed)
        extend_log(site.authority, change)

    assert "sealed twice" in watch(exits=1)
    assert signed_seals(site, proof()["statements"]) == [first, again]


def test_an_acknowledged_loss_is_reported_once_and_then_watching_goes_on(site, watch, tmp_path):
    site.seal(1)
    site.lease()
    backup = site.back_up()
    site.seal(2)
    watch()
    site.restore(backup)
    acknowledge_gap(site.authority, "a disk failed")
    assert seal_due_windows(site.authority) == 0
    site.seal(1)

    assert "2 seals that were in the log are gone" in watch(exits=1)
    shutil.move(tmp_path / "state.proof.json", tmp_path / "kept.json")
    assert "has 2 seals" in watch()
    assert "acknowledged gaps" in watch(state="a newcomer's")


def test_a_new_era_needs_a_signed_gap(site, watch):
    site.seal(1)
    watch()
    acknowledge_gap(site.authority, "no reason")
    with site.authority.database.write() as connection:
        connection.execute(tables.gaps.update().values(signature="0" * 128))
    assert "no signed gap" in watch(exits=1)


def test_a_service_with_another_key_is_not_believed_and_not_accused(site, watch, tmp_path):
    with Site(tmp_path / "other") as other:
        (tmp_path / "key.pem").write_text(public_key_to_pem(other.authority.public_key))
    assert "key that you trust" in watch(exits=1)
    assert not (tmp_path / "state.proof.json").exists()


def test_someone_else_s_file_is_not_taken_for_the_state(watch, tmp_path):
    (tmp_path / "state").write_text("notes " * 100)
    assert "a file of its own" in watch(exits=2)
    assert (tmp_path / "state").read_text() == "notes " * 100


def test_an_outage_is_no_misconduct(keys, watch, tmp_path):
    watch()
    files = "--trust", tmp_path / "key.pem", "--state", tmp_path / "state"
    assert "Cannot connect" in keys("watch", *files, "--once", exits=3)
