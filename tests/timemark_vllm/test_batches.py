"""Both interfaces under scheduling that a real server produces only by chance."""

import pytest
import torch
from prometheus_client import REGISTRY

from tests.timemark_vllm.checks import assert_attested_from_first_word_to_last
from tests.timemark_vllm.engines import END, PROMPT_LENGTH, V1, V2, Sequence, params
from timemark_vllm._leader import Leader

both_interfaces = pytest.mark.parametrize("runner", [V1, V2])


@pytest.fixture
def counted():
    """How far a metric has risen since the test began."""

    def samples():
        return [sample for family in REGISTRY.collect() for sample in family.samples]

    def total(among, name, labels):
        return sum(s.value for s in among if s.name == name and labels.items() <= s.labels.items())

    before = samples()
    return lambda name, **labels: total(samples(), name, labels) - total(before, name, labels)


def tokens_counted(counted):
    return counted("timemark_tokens_marked_total") + counted("timemark_tokens_unmarked_total")


def assert_attested(world, *texts):
    world.end_hold()
    for text in texts:
        assert_attested_from_first_word_to_last(world.verify(text), text)


@both_interfaces
def test_texts_survive_constant_preemption_chunked_prefill_and_slot_reuse(runner, world, counted):
    engine = runner(world.marker())
    siblings = [Sequence(params("shared")) for _ in range(4)]
    ending_early = Sequence(params("own", max_tokens=500), script={65: END})
    greedy = Sequence(params("greedy", temperature=0))
    sequences = [*siblings, ending_early, greedy]
    running = []
    while waiting := [sequence for sequence in sequences if not sequence.is_finished]:
        scheduled = [sequence for sequence in waiting if engine.rng.random() < 0.7]
        for sequence in scheduled:
            is_filling = sequence.is_prefilling or sequence not in running
            sequence.is_prefilling = is_filling and engine.rng.random() < 0.5
        engine.step(running := scheduled)
    engine.run()

    assert counted("timemark_texts_total", outcome="datable") == 5
    assert counted("timemark_texts_total") == 6
    assert counted("timemark_tokens_unmarked_total", reason="greedy") == 70
    assert counted("timemark_tokens_unmarked_total", reason="not_ours") == 0
    assert tokens_counted(counted) == sum(len(sequence.output) for sequence in sequences)
    assert set(greedy.ranks) == {0}
    assert_attested(world, *map(engine.text, sequences[:5]))


@both_interfaces
def test_each_row_keeps_its_own_sampling_settings(runner, world):
    engine = runner(world.marker())
    free, top_k, top_p, cold = sequences = [
        Sequence(params(**setting))
        for setting in ({}, {"top_k": 3}, {"top_p": 0.18}, {"temperature": 0.002})
    ]
    engine.run(*sequences)
    assert max(free.ranks) > 20
    assert (max(top_k.ranks), max(top_p.ranks), max(cold.ranks)) == (2, 3, 0)


def test_min_p_is_applied_where_vllm_has_not_yet_done_so(world):
    sequence = Sequence(params(min_p=0.9))
    V2(world.marker()).run(sequence)
    assert max(sequence.ranks) == 3


@both_interfaces
def test_the_paper_profile_survives_preemption(runner, world, counted):
    engine = runner(world.marker(profile="paper"))
    sequence = Sequence(params(max_tokens=945))
    for _ in range(500):
        engine.step([sequence])
    engine.step([])
    engine.run(sequence)
    assert counted("timemark_paper_stages_finished_total") == 2
    assert [finding.profile for finding in world.verify(sequence.output).findings] == ["paper"]


@both_interfaces
@pytest.mark.parametrize("min_tokens", [0, 30])
def test_a_text_ends_at_its_stop_string_although_the_engine_runs_on(
    runner, min_tokens, world, counted
):
    engine = runner(world.marker())
    first, second = engine.vocabulary.encode(" zebra")[0]
    starts = [65, 80, 95] + [5] * bool(min_tokens)
    script = dict.fromkeys(starts, first) | {start + 1: second for start in starts}
    sequence = Sequence(params(stop=["zebra"], min_tokens=min_tokens, max_tokens=100), script)
    engine.run(sequence)
    assert counted("timemark_texts_total") == 1
    assert tokens_counted(counted) == 100
    assert_attested(world, engine.vocabulary.decode(sequence.output[:65]) + " ")


@both_interfaces
def test_an_aborted_text_is_attested_to_its_last_word(runner, world):
    engine = runner(world.marker())
    sequence = Sequence(params(max_tokens=500))
    for _ in range(70):
        engine.step([sequence])
    engine.run()
    assert_attested(world, engine.text(sequence))


def test_a_resumed_text_and_its_resting_twin_do_not_share_a_state(world, counted):
    engine = V2(world.marker())
    opening = dict(enumerate(engine.vocabulary.encode("It was so")[0]))
    resting, preempted = (Sequence(params("shared"), opening) for _ in range(2))
    for _ in opening:
        engine.step([resting, preempted])
    engine.resting = [resting]
    engine.step([])
    engine.step([preempted])
    engine.run(resting, preempted)
    assert tokens_counted(counted) == 140
    assert_attested(world, engine.text(resting), engine.text(preempted))


@both_interfaces
def test_marking_goes_on_when_the_engine_takes_tokens_back(runner, world):
    engine = runner(world.marker())
    sequence = Sequence(params())
    for _ in range(8):
        engine.step([sequence])
    del sequence.output[4:]
    engine.run(sequence)
    assert_attested(world, engine.text(sequence))


def test_a_token_forced_by_a_thinking_budget_replaces_the_pick(world, counted):
    engine = V2(world.marker())
    sequence = Sequence(params(thinking_token_budget=5), script={5: END})
    for _ in range(6):
        engine.step([sequence])
    [forced] = engine.vocabulary.encode(" done")[0]
    sequence.output[5] = engine.tokens[engine.slots[sequence], PROMPT_LENGTH + 5] = forced
    engine.run(sequence)
    assert counted("timemark_tokens_unmarked_total", reason="not_ours") == 1
    assert_attested(world, engine.text(sequence))


@both_interfaces
@pytest.mark.parametrize("allowed", [False, True])
def test_the_worker_too_lets_a_request_opt_out_only_if_allowed(runner, allowed, world, counted):
    engine = runner(world.marker(allow_opt_out=allowed))
    sequence = Sequence(params(extra_args={"timemark": "off"}))
    engine.run(sequence)
    assert counted("timemark_texts_total", outcome="opted_out") == allowed
    assert counted("timemark_tokens_unmarked_total", reason="opted_out") == 70 * allowed
    assert bool(world.verify(engine.text(sequence)).findings) != allowed


@both_interfaces
def test_warm_up_is_not_counted_and_a_request_without_a_ticket_is_marked(runner, world, counted):
    engine = runner(world.marker())
    unticketed = Sequence(params(None))
    engine.run(Sequence(params(None, all_stop_token_ids=set())), unticketed)
    assert tokens_counted(counted) == 70
    assert_attested(world, engine.text(unticketed))


@both_interfaces
def test_a_request_admitted_just_before_an_outage_ends_at_once_if_set_to_refuse(
    runner, world, counted
):
    engine = runner(world.marker(on_outage="refuse", url=("https://keys.test",), token="token"))
    world.clock.advance(120)  # and nothing renews the key
    sequence = Sequence(params())
    engine.run(sequence)
    assert sequence.output == [END]
    assert counted("timemark_texts_total", outcome="no_key") == 1


@both_interfaces
def test_a_step_copies_one_small_tensor_to_the_host(runner, world, monkeypatch):
    engine = runner(world.marker())
    sequences = [Sequence(params(top_p=0.9)) for _ in range(3)]
    engine.step(sequences)
    engine.step(sequences[:2])
    copies = []
    monkeypatch.setattr(torch.Tensor, "cpu", lambda tensor: copies.append(tensor) or tensor)
    engine.step(sequences)  # one of them is resumed, and its history must come too
    [copied] = copies
    assert copied.nbytes <= 3 * 4200


@both_interfaces
def test_a_fault_costs_one_step_is_reported_and_spares_the_engine(
    runner, world, counted, monkeypatch, caplog
):
    engine = runner(world.marker())
    pick, leader = engine.batch.pick, Leader(engine.batch)
    engine.batch.pick = lambda *arguments: leader.attempt(lambda _: pick(*arguments)) or [-1]
    sequence = Sequence(params())
    for _ in range(20):
        engine.step([sequence])
    with monkeypatch.context() as patch:
        patch.setattr(engine.marker, "draw", lambda *_: 1 / 0)
        engine.step([sequence])
    engine.run(sequence)
    assert "left a step unmarked" in caplog.text
    assert counted("timemark_step_failures_total") == 1
    assert counted("timemark_tokens_unmarked_total", reason="not_ours") == 1
    assert_attested(world, engine.text(sequence))
