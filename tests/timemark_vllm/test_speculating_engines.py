"""Real V2 engines that speculate, with async scheduling: one on each path."""

import pytest

from tests.timemark_vllm.checks import (
    assert_attested_from_first_word_to_last,
    assert_on_record,
    seal_real_time,
)
from tests.timemark_vllm.launcher import MODEL, Engine, run_program
from tests.timemark_vllm.live.site import KEEP_WRITING, PROMPT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]

# Varied enough to carry the mark, and plain enough for a draft to be right now and then.
PLAIN = {"temperature": 1.3, "top_k": 40, "max_tokens": 80, "logit_bias": KEEP_WRITING}
UNMARKED = {"extra_args": {"timemark": "off"}}
STORY = "It was the end of the day, and it was the first time in the history of the city that the"


def speculate(world, engine, path, speculation, rounds):
    settings = {"TIMEMARK_STEP_PATH": path, "TIMEMARK_ALLOW_OPT_OUT": "true"}
    speculation = speculation | {"num_speculative_tokens": 2}
    task = {"engine": {"model": MODEL, "speculative_config": speculation}, "rounds": rounds}
    report = run_program("speculating_program.py", task, world.home, engine, settings)
    seal_real_time(world)

    marked, unmarked = (report[name] for name in ("marked", "unmarked"))
    rates = [round(part["accepted"] / part["drafted"], 3) for part in (marked, unmarked)]
    print("Drafts accepted: {} marked, {} unmarked".format(*rates))
    assert marked["accepted"] > 0
    assert rates[0] == pytest.approx(rates[1], abs=0.12)
    for answer in marked["answers"]:
        assert_attested_from_first_word_to_last(world.verify(answer["text"]), answer["text"])
    assert not any(world.verify(answer["text"]).findings for answer in unmarked["answers"])
    assert report["metrics"].pop("marked") > 200
    assert report["metrics"] == {
        "step_on_device": path == "device",
        "step_fallbacks_total": 0,
        "step_failures_total": 0,
        "not_ours": 0,
    }
    return report


def test_speculation_by_n_grams_on_the_device_path(world):
    rounds = {
        "marked": [(STORY, PLAIN)] * 6,
        "unmarked": [(STORY, PLAIN | UNMARKED | {"max_tokens": 25})] * 6,
        "greedy": [(PROMPT, {"temperature": 0, "max_tokens": 60, "logit_bias": KEEP_WRITING})],
    }
    speculation = {"method": "ngram", "prompt_lookup_min": 1, "prompt_lookup_max": 3}
    report = speculate(world, Engine("0.35", "V2", True), "device", speculation, rounds)
    [greedy] = report["greedy"]["answers"]
    assert_on_record(world.verify(greedy["text"]), greedy["text"])


def test_speculation_by_a_draft_model_on_the_host_path_and_a_streamed_input(world):
    chunks = [PROMPT, *[" and", " the", " so"] * 3]
    # With speculation, 0.32 takes no logit bias.
    common = [token for token in (11, 13, *range(257, 1200)) if str(token) not in KEEP_WRITING]
    plain = PLAIN | {"logit_bias": None, "allowed_token_ids": common}
    rounds = {
        "marked": [(STORY, plain)] * 4 + [(chunks, plain | {"max_tokens": 9})],
        "unmarked": [(STORY, plain | UNMARKED | {"max_tokens": 40})] * 5,
    }
    speculation = {"method": "draft_model", "model": MODEL}
    speculate(world, Engine("0.32", "V2", True), "host", speculation, rounds)
