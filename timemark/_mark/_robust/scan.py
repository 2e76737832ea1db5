"""Try many keys on one text.

1. Screen every key on every segment with a statistic that needs no payload: under the right key
   Stage II values crowd at 0 and at 1, whichever way each code bit points.
2. For the few that pass, rank all 1,024 payloads by Stage II with one matrix product.
3. Add Stage I for the best payloads.

The bound counts every key, payload and segment as tried, so what the screen drops can cost a
finding but can never cause one.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
from cryptography.hazmat.primitives.ciphers import CipherContext
from numpy.typing import NDArray

from timemark._mark._codebook import CODE_BITS, PAYLOADS, SIGNS
from timemark._mark._embedding import Role
from timemark._mark._prf import Domain, Values, evaluate_all, evaluate_each, make_blocks
from timemark._mark._reading import Lead, Plan
from timemark._mark._robust.positions import Positions, score
from timemark._mark._statistics import Floats, log_gamma_tail
from timemark._shared import Span, WindowKey

_CELL = 16
_BEST_PAYLOADS = 3
_VALUES_AT_ONCE = 1 << 17
# The share of wrong keys that pass the screen is at least this, and more in a small search.
_PASS_WHOLE = 0.02
_PASS_SEGMENT = 2e-4
_AFFORDABLE_PASSES = 500
_EVERYTHING = 1000.0  # standard deviations

_Survivor = tuple[int, CipherContext, Values, NDArray[np.bool_]]
"""A key's index, its cipher, its Stage II values, and which segments passed."""


class Scanner:
    def __init__(self, positions: Positions, plan: Plan) -> None:
        self._positions = positions
        self._first = np.flatnonzero(positions.roles == Role.STAGE_ONE)
        self._second = second = np.flatnonzero(positions.roles != Role.STAGE_ONE)
        self._blocks = make_blocks(
            positions.context_ids[second],
            positions.class_ids[second],
            Domain.ROBUST_STAGE_TWO.tweak(),
        )
        self._cell_edges = np.append(np.arange(0, len(second), _CELL), len(second))
        self._segments = _segments(len(self._cell_edges) - 1)
        self._screen_limits = _screen_limits(np.diff(self._cell_edges[self._segments])[:, 0], plan)
        # Halfway, in logarithms, from what any key reaches to what a finding needs.
        self._lead_limit = (plan.log_max_error - math.log(plan.keys)) / 2 - math.log(PAYLOADS)

    def scan(self, keys: Sequence[WindowKey]) -> tuple[list[Lead], Floats]:
        leads: list[Lead] = []
        best = np.zeros(len(keys))
        if not len(self._blocks):
            return leads, best
        for survivors in self._survivors(keys):
            indices, ciphers, values, passed = map(np.array, zip(*survivors, strict=True))
            for segment in np.flatnonzero(passed.any(axis=0)).tolist():
                rows = np.flatnonzero(passed[:, segment])
                span, payloads, tails = self._examine(segment, values, rows, ciphers[rows].tolist())
                rows = indices[rows]
                best[rows] = np.minimum(best[rows], tails + self._positions.log_tries(span))
                for hit in np.flatnonzero(tails <= self._lead_limit):
                    leads.append(Lead(int(rows[hit]), keys[rows[hit]], int(payloads[hit]), span))
        return leads, best

    def _survivors(self, keys: Sequence[WindowKey]) -> Iterator[list[_Survivor]]:
        """The keys that pass the screen, in batches: examining one costs nearly as much as many."""
        stride = max(1, min(1024, _VALUES_AT_ONCE // len(self._blocks)))
        batch: list[_Survivor] = []
        for first in range(0, len(keys), stride):
            ciphers = [key.cipher() for key in keys[first : first + stride]]
            values = evaluate_all(ciphers, self._blocks)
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
        # Read as signed, a value's size is its distance from the nearer end of the range.
        logs = values.view("<i4").astype(np.float32)
        np.abs(logs, out=logs)
        logs += 1
        np.log(logs, out=logs)
        running = np.zeros((len(values), len(self._cell_edges)))
        cells = np.add.reduceat(logs, self._cell_edges[:-1], axis=1)
        np.cumsum(cells, axis=1, dtype=np.float64, out=running[:, 1:])
        totals = running[:, self._segments[:, 1]] - running[:, self._segments[:, 0]]
        return totals <= self._screen_limits

    def _examine(
        self, segment: int, values: Values, rows: NDArray[np.intp], ciphers: list[CipherContext]
    ) -> tuple[Span, NDArray[np.intp], Floats]:
        """The segment's positions, and for each key its best payload and that payload's tail."""
        low, high = self._cell_edges[self._segments[segment]]
        start = int(self._second[low]) if low else 0
        end = int(self._second[high]) if high < len(self._second) else len(self._positions)
        each_row = np.arange(len(rows))[:, None]

        values = values[rows, low:high]
        if_one, if_zero = score(values), score(~values)
        slots = each_row * CODE_BITS + self._positions.roles[self._second[low:high]]
        votes = np.bincount(slots.ravel(), (if_one - if_zero).ravel(), len(rows) * CODE_BITS)
        agreement = votes.reshape(-1, CODE_BITS).astype(np.float32) @ SIGNS
        payloads = np.argpartition(agreement, -_BEST_PAYLOADS, axis=1)[:, -_BEST_PAYLOADS:]
        totals = ((if_one + if_zero).sum(axis=1)[:, None] + agreement[each_row, payloads]) / 2

        first = self._first[slice(*np.searchsorted(self._first, (start, end)))]
        blocks = make_blocks(
            self._positions.context_ids[first],
            self._positions.class_ids[first],
            Domain.ROBUST_STAGE_ONE.tweak(payloads[:, :, None]),
        )
        totals += score(evaluate_each(ciphers, list(blocks))).reshape(blocks.shape[:3]).sum(axis=2)
        winners = payloads[each_row[:, 0], totals.argmax(axis=1)]
        return (start, end), winners, log_gamma_tail(end - start, totals.max(axis=1))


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
    """The sum of logarithms below which a segment passes, by Wilson and Hilferty's quantile."""

    def deviation(tries: int, least_share: float) -> float:
        share = max(least_share, _AFFORDABLE_PASSES / tries)
        return -NormalDist().inv_cdf(share) if share < 1 else -_EVERYTHING

    deviations = np.full(len(sizes), deviation(plan.keys * len(sizes), _PASS_SEGMENT))
    deviations[0] = deviation(plan.keys, _PASS_WHOLE)
    spread = 1 / (9 * np.maximum(sizes, 1))
    limits: Floats = sizes * (31 * math.log(2) - (1 - spread + deviations * np.sqrt(spread)) ** 3)
    return limits
