"""A provider with no work costs the authority nothing, and its next text is still marked."""

import pytest

from keyservice._provider import _metrics as metrics
from keyservice._provider._keyring import KeyRing
from tests.keyservice.in_process import log_entries, tiny_deployment


@pytest.fixture
def ring(site):
    site.register(tiny_deployment())
    site.serve()
    return KeyRing(site.client("provider"), tiny_deployment(), site.clock, on_demand=False)


def idle(site, ring, minutes):
    for _ in range(minutes * 2):
        site.clock.advance(30)
        ring.tend()


def test_leases_stop_and_the_first_text_afterwards_has_its_key(site, ring):
    idle(site, ring, 6)
    leases = len(log_entries(site.authority, "leased"))
    idle(site, ring, 30)
    assert len(log_entries(site.authority, "leased")) == leases
    assert metrics.HAS_KEY._value.get() == 1

    assert ring.current().start <= site.clock.now() < ring.current().end
    site.clock.advance(60)  # before the background thread has noticed the work
    assert ring.current().start <= site.clock.now() < ring.current().end
    idle(site, ring, 1)
    assert ring._held()


def test_an_idle_provider_still_reports_an_outage_and_makes_no_text_wait_for_it(site, ring):
    idle(site, ring, 7)
    address = site.stop(site.servers[0])
    idle(site, ring, 1)
    assert metrics.HAS_KEY._value.get() == 0
    site.serve(address)
    site.clock.advance(30)
    assert ring.current() is None
    ring.tend()
    assert ring.current()
