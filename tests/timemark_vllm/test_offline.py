"""`LLM(model, logits_processors=["timemark"])`, with the embedded authority and no async."""

import pytest

from tests.timemark_vllm.checks import (
    assert_attested_from_first_word_to_last,
    assert_same_logprobs,
    seal_real_time,
)
from tests.timemark_vllm.launcher import MODEL, Engine, run_program
from tests.timemark_vllm.live.site import KEEP_WRITING, LIVELY, PROMPT, TOKENS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]


def run(world, engine, environment, *, ranks, prompts, refusals, **params):
    params["logit_bias"] = KEEP_WRITING
    task = {"model": MODEL, "prompts": prompts, "params": params, "refusals": refusals}
    report = run_program(
        "offline_program.py", task | {"ranks": ranks}, world.home, engine, environment
    )
    seal_real_time(world)
    return report


def test_v1_in_the_callers_process_marks_with_the_paper_profile(world):
    report = run(
        world,
        Engine("0.32", "V1"),
        {
            "VLLM_ENABLE_V1_MULTIPROCESSING": "0",
            "TIMEMARK_PROFILE": "paper",
            "TIMEMARK_GREEDY_TEMPERATURE": "1",
        },
        ranks=1,
        prompts=[PROMPT],
        refusals=["speculative"],
        temperature=0,
        frequency_penalty=0.2,
        max_tokens=945,
    )
    [output] = report["outputs"]
    assert [finding.profile for finding in world.verify(output["token_ids"]).findings] == ["paper"]
    assert "V1 model runner" in report["refusals"]["speculative"]
    assert report["processors_without_flag"] is None
    assert report["modules_without_flag"] == [
        "timemark_vllm",
        "timemark_vllm._flag",
        "timemark_vllm._startup",
    ]


def test_v2_on_two_ranks_attests_what_was_generated_just_before_exit(world):
    report = run(
        world,
        Engine("0.32", "V2"),
        {},
        ranks=2,
        prompts=[PROMPT, PROMPT],
        refusals=["watermark", "sharded", "synthetic"],
        n=2,
        seed=1,
        max_tokens=TOKENS,
        **LIVELY,
    )
    texts = {output["text"] for output in report["outputs"]}
    assert len(texts) == 4
    for text in texts:
        assert_attested_from_first_word_to_last(world.verify(text), text)
    assert_same_logprobs(*report["logprobs"])
    assert "were not picked" in report["refusals"]["synthetic"]
    assert "own watermark" in report["refusals"]["watermark"]
    assert "Batch-sharded" in report["refusals"]["sharded"]
