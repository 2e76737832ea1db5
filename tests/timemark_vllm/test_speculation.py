"""Speculative decoding on the host path, with an engine whose drafts are often right."""

import numpy as np
import pytest
from scipy import stats

from tests.timemark_vllm.checks import assert_attested, tokens_counted
from tests.timemark_vllm.engines import END, SLOTS, V2, Sequence, Speculating, params
from timemark._mark import RobustCursor, Role, profile_of


def test_speculation_keeps_the_distribution(world):
    engine, ranks = Speculating(world.marker()), []
    for _ in range(3):
        sequences = [Sequence(params(max_tokens=140), choices=3) for _ in range(SLOTS)]
        engine.run(*sequences)
        ranks += [rank for s in sequences for place, rank in enumerate(s.ranks) if place % 15 != 14]
    assert engine.accepted > engine.drafted / 4
    chances = np.exp(np.linspace(0, -1, 3))
    assert stats.chisquare(np.bincount(ranks), len(ranks) * chances / chances.sum()).pvalue > 1e-3


def test_speculation_emits_the_tokens_that_win_the_race_without_it(world):
    engine = Speculating(world.marker())
    sequence = Sequence(params(max_tokens=500), choices=3)
    while len(sequence.output) < 200:
        engine.step([sequence])
    [slot] = engine.batch._slots.values()
    secrets, deployment = [slot.text.generation.stretch.secret], engine.marker.deployment

    cursor, agreed = RobustCursor(deployment), 0
    for token, logits in zip(sequence.output, sequence.logits, strict=True):
        candidates = engine.marker.draw(logits[None]).numpy()
        [pick], _ = profile_of(deployment).pick(
            deployment, candidates, [cursor], secrets, engine.rng
        )
        agreed += pick == token
        cursor.advance(token)
    # Other candidates turn a close race now and then. Unmarked tokens would agree 4 times in 10.
    assert agreed > 0.93 * len(sequence.output)


def test_drafts_that_speculation_rejects_leave_no_trace(world, counted):
    engine = Speculating(world.marker())
    sequence = Sequence(params(max_tokens=200), choices=3)
    engine.run(sequence)
    assert 0 < engine.accepted < engine.drafted

    generation = engine.batch._slots.popitem()[1].text.generation
    assert generation.tokens == sequence.output
    cursor = RobustCursor(engine.marker.deployment)
    for token in sequence.output:
        cursor.advance(token)
    assert set(generation.cursor.used) == set(cursor.used)
    assert Role.NOT_OURS not in generation.roles
    assert tokens_counted(counted) == 200
    assert_attested(world, engine.text(sequence))


def test_a_context_that_an_earlier_draft_used_is_not_used_again_in_speculation(world, counted):
    def repeats(runner):
        engine = runner(world.marker())
        [word] = engine.vocabulary.encode(" information")[0]
        before = counted("timemark_tokens_marked_total")
        engine.run(Sequence(params(max_tokens=14), script=dict.fromkeys(range(14), word)))
        return counted("timemark_tokens_marked_total") - before

    assert repeats(Speculating) == repeats(V2) == 1


@pytest.mark.parametrize("end", range(70, 74))
def test_a_text_ends_in_the_middle_of_its_speculated_drafts(end, world, counted):
    engine = Speculating(world.marker())
    certain = dict.fromkeys(range(66, 80), engine.vocabulary.encode(" more")[0][0])
    sequence = Sequence(params(max_tokens=200), script=certain | {end: END})
    engine.run(sequence)
    assert tokens_counted(counted) == end + 1
    assert counted("timemark_texts_total", outcome="datable") == 1
    assert_attested(world, engine.text(sequence))
