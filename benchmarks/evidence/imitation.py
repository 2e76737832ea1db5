"""The paper's imitation attack on the `robust` profile: learn preferences, then write with them."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from benchmarks.evidence.corpus import Corpus
from benchmarks.evidence.dating import YEAR_PLAN
from benchmarks.evidence.estimates import Summary, mean, quantiles, share
from benchmarks.evidence.imitator import Imitator, learn
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.quality import surprisal
from benchmarks.evidence.samplers import deployment_of
from benchmarks.evidence.windows import key_of
from timemark._evidence._receipts import find_coverage, issue_receipts
from timemark._mark._codebook import PAYLOADS
from timemark._mark._deployment import Deployment
from timemark._mark._profiles import read
from timemark._shared._keys import WindowKey
from timemark._shared._spans import merge_spans, span_length
from timemark._text._passages import cut_passages

_LENGTH = 300
_WEIGHTS = (1, 2, 4)
_COPIED_RUN = 8


def run(options: Options) -> Summary:
    deployment = deployment_of(options.model)
    corpus = Corpus(options, "observed", options.medium, _LENGTH, one_window=True)
    observed = corpus.marked(options.observed_texts)
    judge = _Judge(deployment, key_of(corpus.window(0)), observed)
    attacks = []
    for stages, stage_one in ("II", False), ("I+II", True):
        preferences = learn(deployment, observed, stage_one=stage_one)
        for weight in _WEIGHTS:
            imitator = partial(Imitator, deployment, preferences, weight)
            name = f"forged-{len(observed)}-{stages}-{weight}"
            forged = Corpus(options, name, options.medium, _LENGTH).sample(
                options.forged_texts,
                lambda windows, rng, imitator=imitator: imitator(len(windows), rng),
                corpus.marking(),
            )
            attacks.append({"stages": stages, "weight": weight} | judge.assess(forged))
    return {
        "observed_tokens": len(observed) * _LENGTH,
        "forged_tokens": _LENGTH,
        "genuine": judge.assess(observed[: options.forged_texts]),
        "attacks": attacks,
    }


class _Judge:
    def __init__(self, deployment: Deployment, key: WindowKey, observed: Sequence[Sample]) -> None:
        self._deployment = deployment
        self._key = key
        self._runs = {run for sample in observed for run in _runs(sample.tokens)}
        self._sealed: set[bytes] = set()
        for sample in observed:
            text = deployment.vocabulary.decode(sample.tokens)
            self._sealed |= issue_receipts(key, sample.notes["payload"], [text])

    def assess(self, samples: Sequence[Sample]) -> Summary:
        dated, log_bounds, sealed = zip(*map(self._verify, samples), strict=True)
        return {
            "dated": share(dated),
            "log10_bound": quantiles(np.minimum(log_bounds, 0) / math.log(10)),
            "sealed_share": quantiles(sealed),
            "copied_share": mean([self._copied(sample.tokens) for sample in samples]),
            "surprisal": mean([surprisal(sample, _LENGTH) for sample in samples]),
        }

    def _verify(self, sample: Sample) -> tuple[bool, float, float]:
        """Whether it is dated, its best bound, and the share of it that receipts vouch for."""
        text = self._deployment.vocabulary.decode(sample.tokens)
        reading = read(self._deployment, text)
        marks = reading.conclude(reading.scan([self._key], YEAR_PLAN)[0], YEAR_PLAN)
        whole = min(reading.log_chance(self._key, p, reading.whole()) for p in range(PAYLOADS))
        log_bound = min([whole + math.log(YEAR_PLAN.keys), *(mark.log_bound for mark in marks)])
        passages = cut_passages(text)
        sealed = [
            span
            for mark in marks
            for span in find_coverage(passages, self._key, mark.payload, self._sealed).spans
        ]
        return bool(marks), log_bound, span_length(merge_spans(sealed)) / len(text)

    def _copied(self, tokens: list[int]) -> float:
        """The share of tokens that lie in a run which some observed text has too."""
        is_copied = np.zeros(len(tokens), np.bool_)
        for start, run in enumerate(_runs(tokens)):
            is_copied[start : start + _COPIED_RUN] |= run in self._runs
        return float(is_copied.mean())


def _runs(tokens: list[int]) -> list[tuple[int, ...]]:
    return [tuple(tokens[i : i + _COPIED_RUN]) for i in range(len(tokens) - _COPIED_RUN + 1)]
