"""A provider through time: windows that end, outages, and receipts that must arrive."""

import gc
import math
from datetime import timedelta

import numpy as np
import pytest

from keyservice._client._embedded import EmbeddedService
from keyservice._provider import _outbox
from keyservice._provider._generation import Generation
from keyservice._provider._outlook import MINUTES_IN_A_YEAR
from tests.support import START, Babbler
from timemark import ServiceError


class Flaky(EmbeddedService):
    is_down = False
    loses_answers = False

    def lease(self, deployment_id):
        if self.is_down:
            raise ServiceError("down")
        return super().lease(deployment_id)

    def submit_chains(self, *batch):
        if not self.is_down:
            super().submit_chains(*batch)
        if self.is_down or self.loses_answers:
            raise ServiceError("down")


@pytest.fixture
def service(world):
    return Flaky(world.authority)


@pytest.fixture
def marker(world, service):
    return world.marker(service=service)


def go_on(marker, generation, tokens, seed=0):
    babbler = Babbler(marker, seed)
    for _ in range(tokens):
        babbler.step(generation)
    return marker.deployment.vocabulary.decode(generation.tokens)


def minutes(verdict):
    return [(finding.window_start - START) / timedelta(minutes=1) for finding in verdict.findings]


def test_a_text_keeps_its_key_through_the_hold_and_then_takes_the_current_one(world, marker):
    generation = marker.begin()
    go_on(marker, generation, 90)
    world.clock.advance(600)
    assert minutes(world.verify(go_on(marker, generation, 90, seed=1))) == [0]
    world.clock.advance(30)
    text = go_on(marker, generation, 180, seed=2)
    marker.finish(generation)
    marker.tend()
    world.end_hold()
    verdict = world.verify(text)
    assert (minutes(verdict), verdict.verdict) == ([0, 10], "attested")


def test_no_text_starts_under_a_stale_key(world, service, marker, rise, caplog):
    service.is_down = True
    world.clock.advance(60)
    during = Babbler(marker).write()
    assert "unmarked" in caplog.text
    assert (rise("texts_total", "no_key"), rise("tokens_unmarked_total", "no_key")) == (1, 150)
    assert rise("lease_failures_total") == 1

    service.is_down = False
    world.clock.advance(5)
    assert minutes(world.verify(Babbler(marker).write())) == [1]
    assert world.verify(during).verdict == "not_found"


def test_an_outage_can_refuse_instead(world, service):
    marker = world.marker(service=service, on_outage="refuse")
    service.is_down = True
    world.clock.advance(60)
    with pytest.raises(ServiceError, match="set to refuse"):
        marker.begin()
    with pytest.raises(ServiceError, match="down"):
        world.marker(service=service)


def test_counters_agree_with_the_verifier(world, marker, rise):
    long, short = Babbler(marker).write(200), Babbler(marker).write(25)
    assert (rise("texts_total", "datable"), rise("texts_total", "too_little_evidence")) == (1, 1)
    marked = rise("tokens_marked_total", "1") + rise("tokens_marked_total", "2")
    reasons = ("silent", "short_context", "repeated_context")
    assert marked + sum(rise("tokens_unmarked_total", reason) for reason in reasons) == 225
    assert rise("tokens_unmarked_total", "silent") == 225 // 15 - 1
    assert 0.2 < rise("tokens_marked_total", "1") / marked < 0.45

    over_a_year = 1e-9 / MINUTES_IN_A_YEAR
    assert not world.verify(short, max_error=over_a_year).findings
    [finding] = world.verify(long, max_error=over_a_year).findings
    assert rise("evidence_bits_sum") == pytest.approx(-math.log2(finding.error_bound), abs=25)


def test_paper_counts_its_stages(world, rise):
    babbler = Babbler(world.marker(profile="paper"))
    for tokens in (100, 400, 945):
        babbler.write(tokens)
    assert [rise("paper_stages_finished_total", stage) for stage in "12"] == [2, 1]


@pytest.mark.parametrize("delivered", ["with the last pick", "without it", "cut at a stop string"])
def test_a_text_that_is_never_finished_is_covered_to_its_end(world, marker, rise, delivered):
    generation = marker.begin(stop_strings=[" STOP"])
    text = go_on(marker, generation, 155)
    stop, [word] = (marker.deployment.vocabulary.encode(t)[0] for t in (" STOP", " word"))
    if delivered == "cut at a stop string":
        for token in stop:
            generation.commit(token)
    marker.choose(np.full((1, 8), word), [generation])
    text += " word" if delivered == "with the last pick" else ""
    for seconds in (3, 15):
        world.clock.advance(seconds)
        marker.tend()
    assert rise("texts_total", "datable") == 1
    world.end_hold()
    marker.tend()
    assert generation.stretch is None
    assert world.verify(text).findings[0].attested_spans == ((1, len(text)),)


def test_the_answer_after_a_models_reasoning_is_covered_from_its_start(world, marker):
    generation = marker.begin()
    reasoning = go_on(marker, generation, 20)
    generation.commit(min(marker.deployment.vocabulary.added_ids))
    answer = go_on(marker, generation, 160, seed=1).removeprefix(reasoning)
    marker.flush()
    world.end_hold()
    assert world.verify(answer).findings[0].attested_spans == ((1, len(answer)),)


def test_receipts_are_retried_and_a_repeat_does_no_harm(world, service, marker, rise):
    service.is_down = True
    text = Babbler(marker).write()
    service.is_down, service.loses_answers = False, True
    marker.tend()
    assert rise("receipts_sent_total") == 0
    service.loses_answers = False
    marker.tend()
    world.end_hold()
    bundle = world.bundle(text)
    assert bundle["verdict"]["verdict"] == "attested"
    assert bundle["exhibits"][0]["seal"]["statement"]["receipts"] == rise("receipts_sent_total")


def test_receipts_that_miss_the_hold_are_counted_as_lost(world, service, marker, rise):
    service.is_down = True
    text = Babbler(marker).write()
    world.end_hold()
    service.is_down = False
    marker.tend()
    assert rise("receipts_lost_total", "late") > 0
    assert world.verify(text).findings[0].reason == "not_sealed"


def test_the_queue_is_bounded_and_losses_at_exit_are_counted(service, marker, rise, monkeypatch):
    monkeypatch.setattr(_outbox, "CAPACITY", 15)
    service.is_down = True
    for seed in range(2):
        Babbler(marker, seed).write()
    marker.close()
    assert 0 < rise("receipts_lost_total", "exit") <= 15
    assert rise("receipts_lost_total", "overflow") > 0


def test_nothing_is_kept_of_old_texts(world, marker):
    def alive():
        gc.collect()
        return sum(type(thing) is Generation for thing in gc.get_objects())

    before = alive()
    for number in range(20):
        generation = marker.begin()
        marker.choose(np.full((1, 8), 500), [generation])
        if number % 2:
            marker.finish(generation)
    del generation
    world.end_hold()
    marker.tend()
    assert alive() <= before
