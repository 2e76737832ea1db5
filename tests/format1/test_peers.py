"""Providers, verifiers and services of release 1 meet today's."""

from dataclasses import replace

import pytest

from tests.format1 import reference
from tests.keyservice.in_process import Site
from tests.support import START, Babbler, Release1Service, first_format_bundle, human_prose, say
from timemark import InputError
from timemark._evidence import public_key_to_pem


def test_a_provider_that_meets_an_old_service_says_so_once_and_goes_on(world, caplog):
    marker = world.marker(service=Release1Service(world.authority))
    world.clock.advance(60)
    text, greedy = Babbler(marker).write(), say(marker, human_prose(600))
    assert caplog.text.count("The key service is of release 1") == 1
    assert (marker.keeps_records, world.marker().keeps_records) == (False, True)
    world.end_hold()
    [finding] = world.verify(text).findings
    assert (finding.verdict, finding.receipt_format) == ("attested", 1)
    assert not world.verify(greedy).records


def test_both_formats_in_one_window(world):
    old = Babbler(world.marker(service=Release1Service(world.authority)), seed=1).write()
    new = world.write()
    world.end_hold()
    for text, receipt_format in ((old, 1), (new, 2)):
        [finding] = world.verify(text).findings
        assert (finding.window_start, finding.attested_share) == (START, 1)
        assert finding.receipt_format == receipt_format
    trust = public_key_to_pem(world.authority.public_key)
    assert reference.check_bundle(first_format_bundle(world, old), trust.encode())
    assert first_format_bundle(world, new)["exhibits"] == [None]


def test_an_authority_can_turn_format_1_off(tmp_path):
    with Site(tmp_path / "home") as site:
        commitment = site.lease().key.commitment
        site.client("provider", site.serve()).submit_receipts(commitment, bytes(16))
        strict = site.serve(settings=replace(site.settings, accept_format_1=False))
        with pytest.raises(InputError, match="format 1"):
            site.client("provider", strict).submit_receipts(commitment, bytes(range(16)))
