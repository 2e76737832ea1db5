"""Backups, and what happens when one is restored."""

import json
import stat

import pytest

from keyservice._authority import acknowledge_gap, audit, list_seals
from tests.keyservice.in_process import Site, tiny_deployment
from tests.keyservice.launcher import get, read_metric
from tests.launching import wait_until
from tests.support import ManualClock
from timemark import EvidenceError, ServiceError
from timemark._evidence import Checkpoint, public_key_to_pem
from timemark._mark import Period, Query
from verify_cli import check_bundle


def test_a_backup_is_private_whole_and_overwrites_nothing(keys, site, tmp_path, monkeypatch):
    site.seal(2)
    assert "encrypt the folder" in keys("backup", tmp_path / "backup")
    for path in (tmp_path / "backup", *(tmp_path / "backup").rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
    assert "exists already" in keys("backup", tmp_path / "backup", exits=2)
    assert "Cannot write" in keys("backup", tmp_path / "no" / "such", exits=3)
    assert {path.name for path in tmp_path.iterdir()} == {"home", "backup"}
    monkeypatch.setenv("TIMEMARK_HOME", str(tmp_path / "backup"))
    assert "2 seals" in keys("audit")


@pytest.mark.slow
def test_a_restored_service_learns_of_its_loss_and_signs_nothing_until_it_is_owned_up_to(site):
    server, deployment = site.serve(), site.register(tiny_deployment())
    kept = site.write()
    site.seal(1)
    open_at_backup, backup = site.write(), site.back_up()
    site.seal(2)
    lost = site.write()
    site.seal(1)
    provider, verifier = site.client("provider"), site.client("verifier")
    provider.lease(deployment)
    signed_before = {signed.seal.sequence for signed in list_seals(site.authority, 0, 100)}

    address = site.stop(server)
    site.restore(backup)
    server = site.serve(address, settling_seconds=3600)
    with pytest.raises(ServiceError, match="acknowledge-gap"):
        provider.lease(deployment)

    site.serve(site.stop(server))  # A restart does not make it forget.
    wait_until(lambda: get(f"{site.url}/readyz").json()["checks"]["history"] is False)
    assert read_metric(site.url, "timemark_authority_history_ok") == 0
    with pytest.raises(ServiceError, match="acknowledge-gap"):
        verifier.bundle(Query(subject=kept))
    with pytest.raises(EvidenceError, match="lacks seals"):
        audit(site.authority)
    assert Checkpoint.read(get(f"{site.url}/v1/checkpoint?dated=true").text).as_of is None
    assert [gap.acknowledged for gap in verifier.verify(Query(subject=lost)).gaps] == [False]
    assert len(list_seals(site.authority, 0, 100)) == 1

    acknowledge_gap(site.authority, "Restored last night's backup.")
    provider.lease(deployment)
    site.seal(1)
    wait_until(lambda: get(f"{site.url}/readyz").status_code == 200)
    sequences = [signed.seal.sequence for signed in list_seals(site.authority, 0, 100)]
    assert len(sequences) == 2
    assert sequences[1] not in signed_before
    assert "Gaps on record: 1" in audit(site.authority)

    verdict = verifier.verify(Query(subject=lost))
    assert (verdict.verdict, len(verdict.gaps)) == ("not_found", 1)
    [finding] = verifier.verify(Query(subject=open_at_backup)).findings
    assert finding.reason == "not_sealed"
    assert verdict.gaps[0].start <= finding.window_start < verdict.gaps[0].end
    assert not verifier.verify(
        Query(subject=kept, period=Period(end=verdict.gaps[0].start.replace(minute=0)))
    ).gaps
    bundle = json.dumps(verifier.bundle(Query(subject=kept))).encode()
    trust = public_key_to_pem(site.authority.public_key)
    assert check_bundle(bundle, trust=trust).verdict.verdict == "attested"


def test_no_provider_can_halt_a_service_that_has_lost_nothing(site, tmp_path):
    site.serve()
    deployment = site.register(tiny_deployment())
    old = get(f"{site.url}/v1/checkpoint").text
    site.seal(2)
    with Site(tmp_path / "other") as other:
        other.seal(5)
        foreign = get(f"{other.serve().url}/v1/checkpoint").text
    provider = site.client("provider")
    for note in (old, foreign, old.replace("\n0\n", "\n9\n"), "nonsense\n\n—"):
        provider._checkpoint = note
        assert provider.lease(deployment).leases


def test_the_command_shows_first_and_wants_a_reason(keys, tmp_path):
    with Site(tmp_path / "home", ManualClock()) as site:
        site.lease()
        assert "Nothing was changed" in keys("acknowledge-gap")
        assert "State the reason" in keys("acknowledge-gap", "--yes", exits=2)
        done = keys("acknowledge-gap", "--reason", "a fire", "--since", "2026-03-01", "--yes")
        assert "from 2026-02-28T23:49:00Z" in done
        [gap] = get(f"{site.serve().url}/v1/gaps").json()["gaps"]
        assert gap["statement"]["reason"] == "a fire"
