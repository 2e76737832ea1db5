"""The authority's clock steps back, or leaps ahead."""

import pytest
from click.testing import CliRunner

from keyservice._authority._audit import audit
from keyservice._authority._clock_reset import plan_reset, reset_clock
from keyservice._authority._sealing import (
    list_seals,
    seal_due_windows,
    seal_if_due,
    summarise_receipts,
)
from keyservice._cli import keys
from keyservice._client._embedded import EmbeddedService
from keyservice._server._clock_guard import GuardedClock
from tests.keyservice.in_process import Site, log_entries, tiny_deployment
from tests.keyservice.launcher import get, read_metric
from tests.launching import wait_until
from tests.support import START, ManualClock
from timemark import InputError, ServiceError
from timemark._mark._query import Period, Query

YEAR = 365 * 86_400


def wait_for_clock_check(site, expected):
    wait_until(lambda: get(f"{site.url}/readyz").json()["checks"]["clock"] == expected)


def test_the_guard_follows_time_and_small_corrections():
    clock = ManualClock()
    guard = GuardedClock(clock)
    for correction in (20, 20, -5, 20):
        clock.advance(YEAR)
        clock.wall += correction
        assert guard.now() == clock.wall


@pytest.mark.parametrize(("step", "message"), [(31, "31 seconds ahead"), (-31, "31 seconds back")])
def test_the_guard_refuses_a_leap_for_as_long_as_it_lasts(step, message):
    clock = ManualClock()
    guard = GuardedClock(clock)
    clock.wall += step
    for _ in range(3):
        with pytest.raises(ServiceError, match=message):
            guard.now()
        clock.advance(3600)
    clock.wall -= step
    assert guard.now() == clock.wall


@pytest.mark.slow
def test_during_a_leap_nothing_is_done_and_afterwards_all_goes_on(site):
    deployment = site.register(tiny_deployment())
    site.serve()
    provider, auditor = site.client("provider"), site.client("auditor")
    [lease] = provider.lease(deployment).leases

    site.clock.wall += 10 * YEAR
    for act in (
        lambda: provider.lease(deployment),
        lambda: provider.submit_receipts(lease.key.commitment, bytes(16)),
        lambda: auditor.disclose(Period(), "a test"),
        lambda: auditor.bundle(Query(subject="one")),
    ):
        with pytest.raises(ServiceError, match="jumped"):
            act()
    wait_for_clock_check(site, False)
    assert get(f"{site.url}/readyz").status_code == 503
    failed_rounds = 'timemark_authority_chore_failures_total{chore="sealing"}'
    wait_until(lambda: read_metric(site.url, failed_rounds))
    assert list_seals(site.authority, 0, 10) == []

    site.clock.wall -= 10 * YEAR
    wait_for_clock_check(site, True)
    assert provider.lease(deployment).leases == (lease,)
    provider.submit_receipts(lease.key.commitment, bytes(16))


@pytest.mark.slow
def test_after_a_step_back_no_key_is_leased_and_no_receipt_taken_even_after_a_restart(site):
    deployment = site.register(tiny_deployment())
    server = site.serve()
    provider = site.client("provider")
    [lease] = provider.lease(deployment).leases

    def refuses(message):
        with pytest.raises(ServiceError, match=message):
            provider.lease(deployment)
        with pytest.raises(ServiceError, match=message):
            provider.submit_receipts(lease.key.commitment, bytes(16))
        wait_for_clock_check(site, False)

    site.clock.wall -= 3600
    site.clock.advance(3600)  # It shows the window's time again, an hour after that.
    refuses("3,600 seconds back")
    site.clock.wall -= 600
    site.serve(site.stop(server))
    refuses("already acted")


@pytest.mark.slow
def test_a_leap_that_was_acted_on_is_undone_by_a_reset(site):
    server = site.serve()
    honest_text = site.write()
    address = site.stop(server)
    site.clock.wall += YEAR  # while the service is down, so that no guard sees it
    server = site.serve(address)
    premature_text = site.write()
    deployment, provider = site.register(tiny_deployment()), site.client("provider")
    [premature] = provider.lease(deployment).leases
    site.stop(server)
    site.clock.wall -= YEAR
    site.serve(address)
    with pytest.raises(ServiceError, match="reset-clock"):
        provider.lease(deployment)

    assert reset_clock(site.authority).windows

    [present] = provider.lease(deployment).leases
    assert present.start == START.timestamp()
    provider.submit_receipts(present.key.commitment, bytes(16))
    with pytest.raises(InputError):
        provider.submit_receipts(premature.key.commitment, bytes(16))
    wait_for_clock_check(site, True)

    site.clock.advance(YEAR)
    [timely] = provider.lease(deployment).leases
    assert (timely.start == premature.start, timely.key == premature.key) == (True, False)
    verify = site.client("verifier").verify
    assert verify(Query(subject=honest_text)).verdict == "attested"
    assert verify(Query(subject=premature_text)).verdict == "not_found"
    assert audit(site.authority).startswith("Nothing was altered")


def test_the_command_shows_first_and_acts_only_when_told(tmp_path):
    clock = ManualClock(START.replace(year=2999))
    with Site(tmp_path / "home", clock) as site:
        EmbeddedService(site.authority, "acme").lease(site.register(tiny_deployment()))

        shown = CliRunner().invoke(keys, ["reset-clock"]).output
        assert "2999-03-04T10:41:00Z  acme" in shown
        assert "Nothing was changed" in shown
        assert log_entries(site.authority, "clock_reset") == []

        assert "They are void" in CliRunner().invoke(keys, ["reset-clock", "--yes"]).output
        assert "nothing to reset" in CliRunner().invoke(keys, ["reset-clock", "--yes"]).output
        [entry] = log_entries(site.authority, "clock_reset")
        assert entry["details"]["voided"] == [["acme", "2999-03-04T10:41:00Z"]]


def test_a_key_leased_two_seconds_early_calls_for_no_reset(site):
    site.clock.advance(54)
    grant = EmbeddedService(site.authority, "acme").lease(site.register(tiny_deployment()))
    assert len(grant.leases) == 2
    assert not plan_reset(site.authority).is_needed


def test_a_reset_in_the_middle_of_sealing_loses_no_receipt(site):
    service = EmbeddedService(site.authority, "acme")
    commitment = service.lease(site.register(tiny_deployment())).leases[0].key.commitment

    def summarise_then_reset(authority, key_commitment):
        summary = summarise_receipts(authority, key_commitment)
        site.clock.wall -= YEAR
        reset_clock(authority)
        service.submit_receipts(commitment, bytes(16))
        site.end_hold()
        return summary

    site.clock.wall += YEAR
    assert not seal_if_due(site.authority, commitment, summarise_then_reset)
    assert seal_due_windows(site.authority) == 1
    assert list_seals(site.authority, 0, 10)[0].seal.receipts == 1
