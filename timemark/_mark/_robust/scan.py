"""Try many keys on one text.

1. Screen every key on every segment with a statistic that needs no payload: under the right key
   Stage II values crowd at 0 and at 1, whichever way each code bit points.
2. For the few that pass, rank all 1,024 payloads by Stage II.
3. Score the best payloads exactly, with Stage I.

The bound counts every key, payload and segment as tried, so what the screen drops can cost a
finding but can never cause one. The first two steps count in whole numbers, so that the kernel and
NumPy make the same choices.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from cryptography.hazmat.primitives.ciphers import CipherContext
from numpy.typing import NDArray

from timemark._mark import _kernel
from timemark._mark._codebook import CODE_BITS, CODE_WORDS, COLUMNS, PAYLOADS, SIGNS
from timemark._mark._embedding import Role
from timemark._mark._keys import KeyList
from timemark._mark._prf import Domain, Values, evaluate_all, evaluate_each, make_blocks
from timemark._mark._reading import Lead, Plan
from timemark._mark._robust.positions import Positions, score
from timemark._mark._statistics import Floats, log_gamma_tail_bound

_CELL = 16
_BEST_PAYLOADS = 3
_VALUES_AT_ONCE = 1 << 17
# The share of wrong keys that pass the screen is at least this, and more in a small search.
_PASS_WHOLE = 0.02
_PASS_SEGMENT = 2e-4
_AFFORDABLE_PASSES = 500
_EVERYTHING = 1000.0  # standard deviations
_EXACT_SIGNS = SIGNS.astype(np.float64)

_TRIAL = np.dtype([("key", "<i8"), ("segment", "<i8"), ("payload", "<i8"), ("total", "<f8")])
"""A key that passed the screen on a segment, its best payload there, and that payload's score."""

_Survivor = tuple[int, CipherContext, Values, NDArray[np.bool_]]
"""A key's index, its cipher, its Stage II values, and which segments passed."""


class Scanner:
    def __init__(self, positions: Positions, plan: Plan) -> None:
        self._positions = positions
        first = np.flatnonzero(positions.roles == Role.STAGE_ONE)
        second = np.flatnonzero(positions.roles != Role.STAGE_ONE)
        contexts, classes = positions.context_ids, positions.class_ids
        self._first = make_blocks(contexts[first], classes[first], Domain.ROBUST_STAGE_ONE.tweak())
        self._second = make_blocks(
            contexts[second], classes[second], Domain.ROBUST_STAGE_TWO.tweak()
        )
        self._bits = positions.roles[second].astype(np.uint8)

        # A segment is a run of cells of Stage II positions, with the Stage I positions among them.
        self._cell_edges = np.append(np.arange(0, len(second), _CELL), len(second))
        cells = _segments(len(self._cell_edges) - 1)
        edges = np.append(second, len(positions))[self._cell_edges]
        self._spans = np.where(cells, edges[cells], 0)
        limits = _screen_limits(np.diff(self._cell_edges[cells])[:, 0], plan)
        firsts = np.searchsorted(first, self._spans)
        self._segments = np.column_stack([cells, firsts, limits]).astype("<i4")

        self._sizes = np.diff(self._spans)[:, 0]
        self._log_gammas = np.array([math.lgamma(size or 1) for size in self._sizes.tolist()])
        # Halfway, in logarithms, from what any key reaches to what a finding needs.
        self._lead_limit = (plan.log_max_error - math.log(plan.keys)) / 2 - math.log(PAYLOADS)

    def scan(self, keys: KeyList) -> tuple[list[Lead], Floats]:
        best = np.zeros(len(keys))
        if not len(self._second):
            return [], best
        trials = self.trials(keys)
        segments, positions = trials["segment"], self._positions
        tails = log_gamma_tail_bound(
            self._sizes[segments], self._log_gammas[segments], trials["total"]
        )
        whole, part = positions.log_tries((0, len(positions))), positions.log_tries((0, 0))
        np.minimum.at(best, trials["key"], tails + np.where(segments, part, whole))
        leads = [
            Lead(index, keys[index], payload, tuple(self._spans[segment].tolist()))
            for index, segment, payload, _ in trials[tails <= self._lead_limit].tolist()
        ]
        return leads, best

    def trials(self, keys: KeyList) -> NDArray[np.void]:
        """By key, and then by segment."""
        if _kernel.is_ready:
            text = self._first, self._second, self._bits, self._segments
            return np.frombuffer(_kernel.native.scan(keys.packed, *text, COLUMNS), _TRIAL)
        found = [np.empty(0, _TRIAL)]
        for survivors in self._survivors(keys):
            indices, ciphers, values, passed = map(np.array, zip(*survivors, strict=True))
            for segment in np.flatnonzero(passed.any(axis=0)).tolist():
                rows = np.flatnonzero(passed[:, segment])
                trials = np.empty(len(rows), _TRIAL)
                trials["key"], trials["segment"] = indices[rows], segment
                trials["payload"], trials["total"] = self._examine(
                    segment, values, rows, ciphers[rows].tolist()
                )
                found.append(trials)
        trials = np.concatenate(found)
        return trials[np.argsort(trials["key"], kind="stable")]

    def _survivors(self, keys: KeyList) -> Iterator[list[_Survivor]]:
        """The keys that pass the screen, in batches: examining one costs nearly as much as many."""
        stride = max(1, min(1024, _VALUES_AT_ONCE // len(self._second)))
        batch: list[_Survivor] = []
        for first in range(0, len(keys), stride):
            ciphers = [key.cipher() for key in keys.part(slice(first, first + stride))]
            values = evaluate_all(ciphers, self._second)
            passed = self._screen(values)
            for row in np.flatnonzero(passed.any(axis=1)).tolist():
                # Copies, so that the other keys' rows can be freed.
                batch.append((first + row, ciphers[row], values[row].copy(), passed[row].copy()))
            if len(batch) >= stride:
                yield batch
                batch = []
        if batch:
            yield batch

    def _screen(self, values: Values) -> NDArray[np.bool_]:
        # Each value's distance from the nearer end of the range.
        distances = values.view("<i4").copy()
        distances ^= distances >> 31
        running = np.zeros((len(values), len(self._cell_edges)), np.int32)
        cells = np.add.reduceat(_rough_log(distances), self._cell_edges[:-1], 1, np.int32)
        np.cumsum(cells, axis=1, out=running[:, 1:])
        low, high, _, _, limits = self._segments.T
        passed: NDArray[np.bool_] = running[:, high] - running[:, low] <= limits
        return passed

    def _examine(
        self, segment: int, values: Values, rows: NDArray[np.intp], ciphers: list[CipherContext]
    ) -> tuple[NDArray[np.intp], Floats]:
        """For each key, its best payload on the segment and that payload's score."""
        part = slice(*self._cell_edges[self._segments[segment, :2]])
        values, bits, each_row = values[rows, part], self._bits[part], np.arange(len(rows))

        for_one = _rough_log((values >> 1).view("<i4")) - _rough_log((~values >> 1).view("<i4"))
        slots = each_row[:, None] * CODE_BITS + bits
        votes = np.bincount(slots.ravel(), for_one.ravel(), len(rows) * CODE_BITS)
        agreement = votes.reshape(-1, CODE_BITS) @ _EXACT_SIGNS
        payloads = np.empty((len(rows), _BEST_PAYLOADS), np.intp)
        for rank in range(_BEST_PAYLOADS):
            payloads[:, rank] = agreement.argmax(axis=1)
            agreement[each_row, payloads[:, rank]] = -np.inf

        is_one = CODE_WORDS[payloads][:, :, bits]
        totals = np.where(is_one, score(values)[:, None], score(~values)[:, None]).sum(axis=2)
        contexts, items = self._first[slice(*self._segments[segment, 2:4])].T
        blocks = make_blocks(contexts, items, payloads[:, :, None])
        totals += score(evaluate_each(ciphers, list(blocks))).reshape(blocks.shape[:3]).sum(axis=2)
        return payloads[each_row, totals.argmax(axis=1)], totals.max(axis=1)


def _rough_log(numbers: NDArray[np.int32]) -> NDArray[np.int32]:
    """About 64 log₂, read off the bits of a float: exact at powers of two, and straight between."""
    logs = (numbers | 1).astype(np.float32).view(np.int32)
    logs >>= 17
    logs -= 127 << 6
    return logs


def _segments(cells: int) -> NDArray[np.intp]:
    """The whole text, then runs of 2, 4, 8 … cells that overlap by half."""
    segments = [(0, cells)]
    length = 2
    while length < cells:
        starts = [*range(0, cells - length, length // 2), cells - length]
        segments += [(start, start + length) for start in starts]
        length *= 2
    return np.array(segments)


def _screen_limits(sizes: NDArray[np.intp], plan: Plan) -> Floats:
    """The largest sum of rough logarithms that passes, by Wilson and Hilferty's quantile."""

    def deviation(tries: int, least_share: float) -> float:
        share = max(least_share, _AFFORDABLE_PASSES / tries)
        return -NormalDist().inv_cdf(share) if share < 1 else -_EVERYTHING

    deviations = np.full(len(sizes), deviation(plan.keys * len(sizes), _PASS_SEGMENT))
    deviations[0] = deviation(plan.keys, _PASS_WHOLE)
    spread = 1 / (9 * np.maximum(sizes, 1))
    excess = (1 - spread + deviations * np.sqrt(spread)) ** 3 - 1
    # A wrong key's distances lie on average 1.5 rough bits below 2³¹, and are rounded down.
    each = 64 * (31 - 1.5 - excess / math.log(2)) - 0.5
    limits: Floats = sizes * np.minimum(each, 64 * 31)
    return limits
