"""Both interfaces under scheduling that a real server produces only by chance."""

import pytest
import torch

from tests.timemark_vllm.checks import assert_attested, assert_on_record, tokens_counted
from tests.timemark_vllm.engines import END, V1, V2, Sequence, Speculating, params
from timemark_vllm._leader import Leader
from timemark_vllm._request import SESSION_ARGUMENT

both_interfaces = pytest.mark.parametrize("runner", [V1, V2])
every_runner = pytest.mark.parametrize("runner", [V1, V2, Speculating])


@every_runner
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
    assert_on_record(world.verify(engine.text(greedy)), engine.text(greedy))


@every_runner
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


@pytest.mark.parametrize("runner", [V1, Speculating])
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


@every_runner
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


@pytest.mark.parametrize("runner", [V2, Speculating])
def test_a_token_forced_by_a_thinking_budget_replaces_the_pick(runner, world, counted):
    engine = runner(world.marker())
    [forced] = engine.vocabulary.encode(" done")[0]
    sequence = Sequence(params(thinking_token_budget=5), script={5: END}, forced={5: forced})
    engine.run(sequence)
    assert counted("timemark_tokens_unmarked_total", reason="not_ours") == 1
    assert_attested(world, engine.text(sequence))


@every_runner
@pytest.mark.parametrize("ending", ["length", "end of text", "abort"])
def test_a_greedy_text_is_on_record_to_its_last_word(runner, ending, world, counted):
    engine = runner(world.marker())
    sequence = Sequence(params(temperature=0, max_tokens=70 if ending == "length" else 500))
    sequence.script = {70: END} if ending == "end of text" else {}
    while len(sequence.output) < 70 or not (sequence.is_finished or ending == "abort"):
        engine.step([sequence])
    engine.run()
    assert set(sequence.ranks) == {0}
    assert counted("timemark_texts_total", outcome="greedy") == (ending != "abort")
    world.end_hold()
    assert_on_record(world.verify(engine.text(sequence)), engine.text(sequence))


@every_runner
def test_what_the_model_copies_from_its_prompt_is_no_record(runner, world):
    engine = runner(world.marker())
    engine.run(original := Sequence(params(temperature=0, extra_args={})))
    text = engine.text(original).replace(" ", " so ")
    tokens = engine.vocabulary.encode(text)[0]
    copy = Sequence(params(temperature=0, max_tokens=len(tokens)), dict(enumerate(tokens)), tokens)
    engine.run(copy)
    world.end_hold()
    assert world.verify(engine.text(original)).records
    assert not world.verify(text).records


@every_runner
def test_a_request_that_opted_out_gets_no_receipts(runner, world, counted):
    engine = runner(world.marker(allow_opt_out=True))
    engine.run(Sequence(params(extra_args={"timemark": "off"})))
    assert counted("timemark_answers_total", datable_by="none") == 1
    assert counted("timemark_receipts_sent_total") == 0


@every_runner
def test_the_answers_to_a_streamed_input_are_one_text(runner, world, counted):
    engine = runner(world.marker())
    prompt, delivered = [7, 7, 7], []
    for chunk in range(24):
        request = params(chunk, {SESSION_ARGUMENT: "session"}, max_tokens=1 + chunk % 5)
        sequence = Sequence(request, prompt=prompt)
        engine.step([sequence])
        if chunk == 14:
            engine.step([])  # preempted
        while not sequence.is_finished:
            engine.step([sequence])
        delivered += sequence.output
        prompt = [*prompt, *sequence.output[:-1], 11, 12]  # vLLM drops the last token
    engine.run()
    assert counted("timemark_tokens_unmarked_total", reason="short_context") < 5
    assert tokens_counted(counted) == len(delivered)
    assert_attested(world, engine.vocabulary.decode(delivered))


@both_interfaces
@pytest.mark.parametrize("allowed", [False, True])
def test_the_worker_too_lets_a_request_opt_out_only_if_allowed(runner, allowed, world, counted):
    engine = runner(world.marker(allow_opt_out=allowed))
    sequence = Sequence(params(extra_args={"timemark": "off"}))
    engine.run(sequence)
    assert counted("timemark_texts_total", outcome="opted_out") == allowed
    assert counted("timemark_tokens_unmarked_total", reason="opted_out") == 70 * allowed
    assert bool(world.verify(engine.text(sequence)).findings) != allowed


@every_runner
def test_warm_up_is_not_counted_and_a_request_without_a_ticket_is_marked(runner, world, counted):
    engine = runner(world.marker())
    unticketed = Sequence(params(None))
    engine.run(Sequence(params(None, all_stop_token_ids=set())), unticketed)
    assert tokens_counted(counted) == 70
    assert_attested(world, engine.text(unticketed))


@every_runner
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
    engine.batch.pick = lambda *given: leader.attempt(lambda _: pick(*given).tolist()) or [-1]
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


def test_after_many_steps_that_failed_a_new_text_begins(world, monkeypatch):
    engine = V2(world.marker())
    sequence = Sequence(params(max_tokens=110))
    for _ in range(20):
        engine.step([sequence])
    with monkeypatch.context() as patch:
        patch.setattr(engine.batch, "pick", lambda *_: [-1])
        for _ in range(9):
            engine.step([sequence])
    engine.run(sequence)
    assert_attested(world, engine.vocabulary.decode(sequence.output[30:]))
