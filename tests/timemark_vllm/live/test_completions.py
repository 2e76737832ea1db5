"""What a client of the OpenAI interface gets from a marked server."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import openai
import pytest

from tests.launching import wait_until
from tests.support import human_prose
from tests.timemark_vllm.checks import assert_same_logprobs
from tests.timemark_vllm.launcher import MODEL
from tests.timemark_vllm.live.site import KEEP_WRITING, LIVELY, PROMPT, TOKENS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]

SEMICOLON = 26


def test_a_crowded_batch_is_dated_counted_and_attested(site):
    long_prompt = f"{human_prose(500)} {PROMPT}"
    chat = site.server.client().chat.completions
    requests = [
        lambda: [choice.text for choice in site.complete(long_prompt, n=4, top_k=300).choices],
        lambda: [site.text(prompt=long_prompt, temperature=1.4, top_p=0.9)],
        lambda: [site.text(top_k=0, min_p=0.0005)],
        lambda: ["".join(chunk.choices[0].text for chunk in site.complete(stream=True))],
        lambda: [
            chat.create(
                model=MODEL,
                messages=[{"role": "user", "content": PROMPT}],
                max_tokens=TOKENS,
                logit_bias=KEEP_WRITING,
                extra_body=LIVELY,
            )
            .choices[0]
            .message.content
        ],
    ]
    outcomes = site.watch("timemark_texts_total")
    marked = site.watch("timemark_tokens_marked_total")
    unmarked = site.watch("timemark_tokens_unmarked_total")
    preemptions = site.watch("vllm:num_preemptions_total")

    started = time.time()
    with ThreadPoolExecutor(len(requests)) as pool:
        texts = [text for part in pool.map(lambda send: send(), requests) for text in part]
    ended = time.time()

    assert preemptions() > 0
    assert len(set(texts)) == 8
    for text in texts:
        findings = site.verify(text).findings
        assert len(findings) == 1, text
        [finding] = findings
        assert finding.provider == "acme"
        assert finding.window_end.timestamp() > started
        assert finding.window_start.timestamp() < ended

    wait_until(lambda: outcomes() >= 8 and marked() + unmarked() >= 8 * TOKENS, "the counters")
    assert (outcomes(), marked() + unmarked()) == (8, 8 * TOKENS)
    assert site.server.metric("timemark_tokens_unmarked_total", reason="not_ours") == 0
    site.assert_attested(*texts)


def test_every_kind_of_ending_is_counted_and_attested_to_the_last_word(site):
    outcomes = site.watch("timemark_texts_total")
    datable = site.watch("timemark_texts_total", outcome="datable")
    assert not site.verify(site.text(max_tokens=4)).findings
    # Structured output puts an ending in its place, with more to come if it were missed.
    words, more = "( [a-z]{2,9}){50}", "( [a-z]{2,9}){300}"
    endings = [
        {"structured_outputs": {"regex": f"{words} end"}, "logit_bias": {}},
        {"structured_outputs": {"regex": f"{words} end STOP{more}"}, "stop": ["STOP"]},
        {
            "min_tokens": TOKENS,
            "stop_token_ids": [SEMICOLON],
            "logit_bias": KEEP_WRITING | {SEMICOLON: 100},
        },
    ]
    with ThreadPoolExecutor(len(endings)) as pool:
        answers = pool.map(lambda options: site.complete(max_tokens=450, **options), endings)
        choices = [answer.choices[0] for answer in answers]
    assert [choice.finish_reason for choice in choices] == ["stop"] * 3
    assert [choice.stop_reason for choice in choices] == [None, "STOP", SEMICOLON]
    assert all(re.fullmatch(f"{words} end ?", choice.text) for choice in choices[:2])
    site.assert_attested(*(choice.text for choice in choices))
    wait_until(lambda: outcomes() >= 4, "the outcomes")
    assert (outcomes(), datable()) == (4, 3)


def test_the_model_saw_the_text_that_the_client_got(site):
    options = {"logprobs": 0, "return_token_ids": True}
    [written] = site.complete(max_tokens=25, **options).choices
    ids = written.prompt_token_ids + written.token_ids
    [reread] = site.complete(ids, max_tokens=1, echo=True, **options).choices
    assert_same_logprobs(written.logprobs.token_logprobs, reread.logprobs.token_logprobs[-26:-1])


def test_truncation_and_a_schema_bind_the_pick(site):
    unbiased = {"logit_bias": {}, "repetition_penalty": 1}
    [choice] = site.complete(max_tokens=15, top_k=2, logprobs=5, **unbiased).choices
    logprobs = choice.logprobs
    for chosen, best in zip(logprobs.token_logprobs, logprobs.top_logprobs, strict=True):
        assert chosen >= sorted(best.values())[-2]

    schema = {"properties": {"a": {"enum": [1, 2]}}, "required": ["a"], "type": "object"}
    options = {"json": schema | {"additionalProperties": False}}
    text = site.text(structured_outputs=options, logit_bias={"220": -100, "198": -100, "197": -100})
    assert json.loads(text) in ({"a": 1}, {"a": 2})


def test_greedy_requests_and_opting_out_follow_the_operators_settings(site):
    greedy = site.watch("timemark_texts_total", outcome="greedy")
    opted_out = site.watch("timemark_texts_total", outcome="opted_out")
    opting_out = {"max_tokens": 12, "vllm_xargs": {"timemark": "off"}, "seed": 1}
    if site.has_defaults:
        assert site.text(max_tokens=12, temperature=0) == site.text(max_tokens=12, temperature=0)
        wait_until(lambda: greedy() == 2, "two greedy texts")
        with pytest.raises(openai.BadRequestError, match="Opting out is not allowed"):
            site.text(**opting_out)
        with pytest.raises(openai.BadRequestError, match="Beam search"):
            site.text(use_beam_search=True, n=2)
    else:
        with ThreadPoolExecutor(2) as pool:
            warmed = pool.submit(site.text, temperature=0)
            unmarked = pool.submit(site.text, **opting_out | {"max_tokens": TOKENS})
        assert site.verify(warmed.result()).findings
        assert not site.verify(unmarked.result()).findings
        wait_until(lambda: opted_out() == 1, "one text that opted out")
        assert greedy() == 0


def test_a_greedy_request_that_is_warmed_keeps_its_truncation_and_a_decision_stays_greedy(site):
    cold = {"temperature": 0, "top_k": 1, "repetition_penalty": 1, "max_tokens": 2}
    # Only the first word has a clear lead. In bfloat16 the second is a tie, which top-k keeps.
    warmed = site.complete([PROMPT] * 8, **cold).choices
    assert len({choice.text.split()[0] for choice in warmed}) == 1
    decisions = site.complete([PROMPT] * 8, **cold | {"top_k": 500, "max_tokens": 1}).choices
    assert len({choice.text for choice in decisions}) == 1


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    "name", ["timemark_payload", "timemark_window", "TimeMark_key", "timemark_session", "timemark"]
)
def test_a_client_cannot_say_how_it_is_marked(site, name, stream):
    with pytest.raises(openai.BadRequestError, match="cannot set how it is marked"):
        site.complete(stream=stream, vllm_xargs={name: 5})


def test_odd_requests_leave_the_engine_running(site):
    odd = [
        {"vllm_xargs": {"timemark_ticket": ["not", "a", "ticket"]}, "watermarking": False},
        {"allowed_token_ids": [262], "bad_words": [" the"]},  # no token is left
        {"top_k": 10**9, "top_p": 1e-30},
        {"temperature": 1e-4, "min_p": 1},
        {"stop": ["\U0001f600" * 500], "max_tokens": 1},
    ]
    for options in odd:
        assert site.complete(**{"max_tokens": 3} | options).usage.completion_tokens > 0
    with site.complete(stream=True, max_tokens=400) as abandoned:
        next(abandoned)
    assert site.text(max_tokens=2)
    assert site.server.metric("timemark_step_failures_total") == 0
