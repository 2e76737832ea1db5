"""Move context width, Stage I share and candidate count from their defaults, one at a time."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.evidence.corpus import seeded
from benchmarks.evidence.dating import YEAR_PLAN, date
from benchmarks.evidence.edits import edit
from benchmarks.evidence.estimates import Summary, mean
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.replay import find_marks, raced_contexts, replay
from benchmarks.evidence.samplers import deployment_of
from benchmarks.evidence.tuning_texts import tuning_texts
from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Role
from timemark._mark._profiles import read
from timemark._mark._robust.context import allocate
from timemark._mark._robust.pick import CANDIDATES

_TRIED = {
    "context_bytes": (6, 8, 10, 12, 14, 16),
    "stage_one_share": (43, 64, 85, 128),
    "candidates": (64, 256, 512, 1024, 4096),
}
_REPLAYS = 3

Case = list[tuple[Sample, str]]


def run(options: Options) -> Summary:
    default = deployment_of(options.model)
    medium, low = tuning_texts(options, "medium"), tuning_texts(options, "low")
    decode, rng = default.vocabulary.decode, seeded("tuning edits")
    cases = {
        "medium_200": [(sample, decode(sample.tokens[:200])) for sample in medium],
        "medium_400_edited": [(sample, edit(decode(sample.tokens), rng)) for sample in medium],
        "low_800": [(sample, decode(sample.tokens)) for sample in low],
    }
    baseline = {name: _replayed(default, CANDIDATES, case) for name, case in cases.items()}
    rows = []
    for parameter, values in _TRIED.items():
        for value in values:
            changes = {parameter: value}
            candidates = changes.pop("candidates", CANDIDATES)
            deployment = replace(default, **changes)
            row = {parameter: value, "learnable_share": _learnable_share(deployment, medium)}
            for name, case in cases.items():
                bits, dated = figures = _replayed(deployment, candidates, case)
                more_bits, more_dated = figures - baseline[name]
                row[name] = {
                    "bits": mean(bits),
                    "bits_gained": mean(more_bits),
                    "dated": mean(dated),
                    "dated_gained": mean(more_dated),
                }
            rows.append(row)
    return {
        "texts": options.tuning_texts,
        "replays": _REPLAYS,
        "as_generated": {name: _as_generated(default, case) for name, case in cases.items()},
        "replayed": rows,
    }


def _replayed(deployment: Deployment, candidates: int, case: Case) -> NDArray[np.float64]:
    """For each text, its evidence in bits and whether it is dated, averaged over the replays."""
    figures = np.zeros((2, len(case), _REPLAYS))
    for number, (sample, text) in enumerate(case):
        reading = read(deployment, text)
        for repeat in range(_REPLAYS):
            # The same seed under all defaults, so that their differences have little noise.
            key = replay(deployment, candidates, sample, seeded("replay", number, repeat))
            log_chance = reading.log_chance(key, sample.notes["payload"], reading.whole())
            marks = find_marks(reading, key, YEAR_PLAN)
            figures[:, number, repeat] = _bits(log_chance + math.log(YEAR_PLAN.keys)), bool(marks)
    return figures.mean(axis=2)


def _as_generated(deployment: Deployment, case: Case) -> Summary:
    """Under the real keys. The replay of the defaults should agree."""
    outcomes = [date(deployment, text, sample, 0) for sample, text in case]
    return {
        "bits": mean([_bits(outcome.whole_log_bound) for outcome in outcomes]),
        "dated": mean([float(outcome.is_dated) for outcome in outcomes]),
    }


def _bits(log_bound: float) -> float:
    return -log_bound / math.log(2)


def _learnable_share(deployment: Deployment, samples: list[Sample]) -> Summary:
    """The share of a text's positions that are Stage II, with a context seen in the other texts."""
    texts = [set(raced_contexts(deployment, sample.tokens).values()) for sample in samples]
    shares = []
    for own in texts:
        seen = own & set().union(*(other for other in texts if other is not own))
        _, roles = allocate(list(seen), deployment.stage_one_share)
        shares.append((roles != Role.STAGE_ONE).sum() / len(own))
    return mean(shares)
