"""Tell which passages of an output were copied from its prompt, however long that is."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from timemark._text._fold import fold

# About seven words of English. A power of two, since the hash doubles its reach each round.
_RUN_BYTES = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Prompt:
    def __init__(self, text: str) -> None:
        self._runs = np.sort(_hash_runs(_folded(text)))

    def copied(self, passages: list[str]) -> list[bool]:
        """For consecutive passages, whether most of each lies in runs that the prompt has too."""
        if not len(self._runs):
            return [False] * len(passages)
        folded = [_folded(passage) for passage in passages]
        edges = np.cumsum([0, *map(len, folded)])
        runs = _hash_runs(b"".join(folded))
        is_known = self._runs.take(np.searchsorted(self._runs, runs), mode="clip") == runs
        steps = np.zeros(edges[-1] + 1, np.int64)
        steps[: len(runs)] += is_known
        steps[_RUN_BYTES:] -= is_known
        covered = np.append(0, np.cumsum(np.cumsum(steps) > 0))
        return [
            bool(2 * (covered[end] - covered[start]) > end - start)
            for start, end in pairwise(edges)
        ]


def _folded(text: str) -> bytes:
    return fold(text).encode(errors="replace")


def _hash_runs(data: bytes) -> NDArray[np.uint64]:
    """One hash for each run of bytes. A collision can only take a passage for a copy."""
    hashes = np.frombuffer(data, np.uint8).astype(np.uint64)
    reach = 1
    while reach < _RUN_BYTES:
        mixed = hashes[:-reach] * _MIXER
        hashes = (mixed ^ mixed >> np.uint64(29)) + hashes[reach:]
        reach *= 2
    return hashes
