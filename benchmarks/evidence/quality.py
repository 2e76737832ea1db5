"""Whether marked output differs from unmarked output of the same length."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from benchmarks.evidence.estimates import Summary, difference, mean
from benchmarks.evidence.model import Sample


def surprisal(sample: Sample, length: int) -> float:
    return float(np.mean(sample.surprisal[:length]))


def _repeated(items: Sequence[object]) -> float:
    return 1 - len(set(items)) / len(items)


def _repeated_tokens(sample: Sample, length: int) -> float:
    return _repeated(sample.tokens[:length])


def _repeated_pairs(sample: Sample, length: int) -> float:
    """Longer runs cannot repeat: the operating points forbid it."""
    return _repeated(list(pairwise(sample.tokens[:length])))


def compare(marked: Sequence[Sample], unmarked: Sequence[Sample]) -> Summary:
    length = min(len(marked[0].tokens), len(unmarked[0].tokens))
    summary: Summary = {"tokens": length, "texts": [len(marked), len(unmarked)]}
    for measure in surprisal, _repeated_tokens, _repeated_pairs:
        ours, plain = ([measure(s, length) for s in samples] for samples in (marked, unmarked))
        summary[measure.__name__.lstrip("_")] = {
            "marked": mean(ours),
            "unmarked": mean(plain),
            "difference": difference(ours, plain),
        }
    return summary
