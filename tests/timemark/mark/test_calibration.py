"""The error bound is honest: under wrong keys, small bounds are no more frequent than they say."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

from tests.support import human_prose, tokenizer_json
from tests.timemark.mark import synthetic
from timemark._mark import Query, _dating, date_text
from timemark._mark._codebook import PAYLOADS
from timemark._mark._deployment import Deployment
from timemark._mark._profiles import read
from timemark._mark._reading import Plan
from timemark._mark._statistics import log_gamma_tail, log_gamma_tail_bound
from timemark._shared._keys import WindowKey

ROBUST = Deployment("robust", tokenizer_json())
# Planned as a search of one key, nothing is screened out: every key gets its best try.
ONE_KEY = Plan(keys=1, log_max_error=math.log(1e-30))

REPETITIVE = [
    "All work and no play makes Jack a dull boy. " * 200,
    " ".join(f"item number {n % 17} is out of stock," for n in range(400)),
]


def wrong_keys(count, seed):
    rng = np.random.default_rng(seed)
    return [WindowKey(rng.bytes(32)) for _ in range(count)]


def assert_no_more_frequent_than_claimed(log_bounds, levels):
    for level in levels:
        seen = np.count_nonzero(log_bounds <= math.log(level))
        assert seen <= stats.binom.ppf(1 - 1e-4, len(log_bounds), level), level


@pytest.fixture(scope="module")
def model_output(distilgpt2):
    model, tokenizer = distilgpt2
    torch.manual_seed(0)
    prompts = tokenizer(["The city council"] * 4, return_tensors="pt")
    output = model.generate(
        **prompts, do_sample=True, temperature=0.6, min_new_tokens=70, max_new_tokens=70
    )
    return tokenizer.batch_decode(output)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["human", "model", "repetitive"])
def test_a_million_pairs_of_text_and_wrong_key(kind, model_output):
    texts = {
        "human": [human_prose(400, skip) for skip in range(0, 40_000, 10_000)],
        "model": model_output,
        "repetitive": REPETITIVE,
    }[kind]
    # Small enough for a search of one key to examine every segment.
    log_bounds = np.concatenate(
        [
            read(ROBUST, text).scan(wrong_keys(340_000 // len(texts), seed), ONE_KEY)[1]
            for seed, text in enumerate(texts)
        ]
    )
    assert len(log_bounds) * 3 > 1_000_000
    assert_no_more_frequent_than_claimed(log_bounds, [0.3, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
    # Were nothing examined, the test above would pass for no reason.
    assert np.mean(log_bounds <= math.log(0.01)) > 0.0003


@pytest.mark.parametrize("text", [human_prose(800), *REPETITIVE], ids=["human", "loop", "list"])
def test_for_one_payload_the_tail_is_exactly_uniform(text):
    reading = read(ROBUST, text)
    log_chances = [reading.log_chance(key, 5, reading.whole()) for key in wrong_keys(3000, 1)]
    assert stats.kstest(np.exp(log_chances) / (2 * PAYLOADS), "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [human_prose(6000), human_prose(1500) * 3 + REPETITIVE[1]],
    ids=["human", "repetitive"],
)
def test_the_bound_covers_the_search_for_a_marked_part(text):
    reading = read(ROBUST, text)
    plan = Plan(keys=1, log_max_error=math.log(0.999))
    searches = [reading.conclude(reading.scan([key], plan)[0], plan) for key in wrong_keys(250, 2)]
    found = np.array([min((mark.log_bound for mark in marks), default=0) for marks in searches])
    assert np.count_nonzero(found) > 0
    assert_no_more_frequent_than_claimed(found, [0.3, 0.1, 0.01, 0.001])
    scanned = reading.scan(wrong_keys(5000, 3), ONE_KEY)[1]
    assert_no_more_frequent_than_claimed(scanned, [0.3, 0.1, 0.01, 0.001, 1e-4])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["whole", "cut short", "hinted"])
def test_the_bound_covers_every_key_that_a_search_could_have_tried(kind, monkeypatch):
    """Even if the hints name the luckiest key, and the search ends as soon as it has tried it."""
    monkeypatch.setattr(_dating, "_ALWAYS_FINISHED", 0)
    monkeypatch.setattr(_dating, "_UNEXPLAINED_BYTES", math.inf if kind == "hinted" else 0)
    text, windows = synthetic.unmarked(60), np.arange(20)
    query, reading = Query(subject=text, max_error=0.999), read(synthetic.deployment(), text)
    models = synthetic.deployment(), synthetic.deployment(context_bytes=8)
    log_bounds, stops = [], set()
    for number in range(400):
        name = f"provider {number}"
        sources = [synthetic.source(name, 1, model, leased=2**20 - 1) for model in models]
        [day] = sources[0].leased
        luckiest = reading.scan(synthetic.chain(name, day)(windows), ONE_KEY)[1].argmin()
        options = {
            "cut short": {"budget": 1},
            "hinted": {"hints": {(name, synthetic.start_of(0, int(luckiest))): []}},
        }.get(kind, {})
        verdict, _ = date_text(query, synthetic.calendar(*sources), "self", threads=1, **options)
        assert verdict.searched.keys == 40
        stops.add(verdict.searched.stopped)
        log_bounds.append(min((f.log10_error_bound for f in verdict.findings), default=0))
    assert (
        stops - {None} == {"whole": set(), "cut short": {"budget"}, "hinted": {"explained"}}[kind]
    )
    assert np.count_nonzero(log_bounds) > 0
    assert_no_more_frequent_than_claimed(np.array(log_bounds) * math.log(10), [0.3, 0.1, 0.01])


@pytest.mark.parametrize("count", [1, 2, 30, 5000])
def test_the_scans_quick_tail_is_never_below_the_exact_one(count):
    totals = np.maximum(count + np.linspace(-5, 40, 91) * math.sqrt(count), 1e-6)
    quick = log_gamma_tail_bound(np.array(count), np.array(math.lgamma(count)), totals)
    excess = quick - log_gamma_tail(count, totals)
    assert excess.min() > -1e-7
    assert excess[quick < math.log(1 / PAYLOADS)].max() < 0.15


def test_the_paper_profiles_bound():
    reading = read(Deployment("paper", tokenizer_json()), REPETITIVE[0])
    keys = wrong_keys(4000, 4)
    payloads, _ = reading.vote(keys)
    log_bounds = np.array(
        [
            reading.log_chance(k, int(p), reading.whole())
            for k, p in zip(keys, payloads, strict=True)
        ]
    )
    assert_no_more_frequent_than_claimed(log_bounds, [0.5, 0.1, 0.01, 0.001])
    assert np.mean(log_bounds <= math.log(0.1)) > 0.05
