"""Given a key and payload, find which positions carry their mark.

Each position gets a log-likelihood ratio, "marked" against "not"; a marked stretch is then a run
with a large sum. None of this bears on the error bound, which counts every possible stretch.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from timemark._mark._embedding import Role
from timemark._mark._robust.positions import Positions, score
from timemark._mark._statistics import Floats
from timemark._shared import Span, WindowKey, merge_spans

# How far a marked position's mean score may lie above 1, from nearly certain text to free prose.
_EXCESSES = (0.15, 0.3, 0.6, 1.2, 2.4)
# The rest are in nats. Marked text is likelier to start and end at a break than inside a sentence.
# The document's own edges get no more, or a person's opening sentence would often be swept in.
_BREAK_BONUS = 2.0
_GAP = 14.0
_FURTHER_STRETCH = 8.0
# A text's first tokens have no context of their own, so a span reaches this far for a break.
_REACH_CHARACTERS = 24


@dataclass(frozen=True, slots=True)
class Location:
    ratio: float
    """The log-likelihood ratio of the best stretch."""
    stretches: list[Span]
    pieces: list[Span]
    """The stretches without their long unmarked gaps."""


class Locator:
    def __init__(self, positions: Positions) -> None:
        self._positions = positions
        self._taken = np.zeros(len(positions), np.bool_)
        starts, ends = positions.offsets.T
        breaks_before = np.searchsorted(positions.breaks, starts[1:], side="right")
        is_break = breaks_before > np.searchsorted(positions.breaks, ends[:-1])
        self._bonus = np.hstack([True, is_break, True]) * _BREAK_BONUS

    def take(self, pieces: list[Span]) -> None:
        """Keep these positions out of every later location."""
        for start, end in pieces:
            self._taken[start:end] = True

    def locate(self, key: WindowKey, payload: int, region: Span) -> Location:
        low, high = region
        values = self._positions.values(key, payload, region)
        # A text of the same window with another payload is extreme in both directions.
        contrary = np.maximum(score(~values) - 1.5, 0)
        evidence = score(values) - contrary * (self._positions.roles[low:high] != Role.STAGE_ONE)
        bonus = self._bonus[low : high + 1]
        free = _runs(~self._taken[low:high])

        def running_sum(excess: float) -> Floats:
            return np.append(0, np.cumsum(evidence * excess / (1 + excess) - math.log1p(excess)))

        def best_gain(running: Floats) -> float:
            return max((_best_run(running, bonus, run)[0] for run in free), default=0.0)

        running = max(map(running_sum, _EXCESSES), key=best_gain)
        ratio = best_gain(running)
        # The best stretch always counts. Others must be too strong to be luck.
        least = min(ratio, math.log(high - low) + _FURTHER_STRETCH + 2 * _BREAK_BONUS)
        stretches = _strong_runs(running, bonus, free, least) if ratio > 0 else []
        pieces = [piece for run in stretches for piece in _without_gaps(running, bonus, run)]
        return Location(ratio, _shifted(stretches, low), _shifted(pieces, low))

    def characters(self, pieces: list[Span]) -> list[Span]:
        breaks, offsets = self._positions.breaks, self._positions.offsets
        spans = []
        for first, last in pieces:
            start, end = int(offsets[first, 0]), int(offsets[last - 1, 1])
            before = int(breaks[max(int(np.searchsorted(breaks, start, side="right")) - 1, 0)])
            after = int(breaks[np.searchsorted(breaks, end)])
            start = before if start - before <= _REACH_CHARACTERS else start
            spans.append((start, after if after - end <= _REACH_CHARACTERS else end))
        return merge_spans(spans)


def _runs(flags: NDArray[np.bool_]) -> list[Span]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _shifted(spans: list[Span], by: int) -> list[Span]:
    return sorted((start + by, end + by) for start, end in spans)


def _best_run(running: Floats, bonus: Floats, within: Span) -> tuple[float, Span]:
    """The run with the largest sum, counting the bonus of both its edges."""
    low, high = within
    if low >= high:
        return -math.inf, within
    openings = running[low:high] - bonus[low:high]
    closings = running[low + 1 : high + 1] + bonus[low + 1 : high + 1]
    gains = closings - np.minimum.accumulate(openings)
    length = int(gains.argmax()) + 1
    return float(gains[length - 1]), (low + int(openings[:length].argmin()), low + length)


def _strong_runs(running: Floats, bonus: Floats, within: list[Span], least: float) -> list[Span]:
    found = []
    open_parts = list(within)
    while open_parts:
        low, high = part = open_parts.pop()
        gain, (start, end) = _best_run(running, bonus, part)
        if gain >= least:
            found.append((start, end))
            open_parts += (low, start), (end, high)
    return sorted(found)


def _without_gaps(running: Floats, bonus: Floats, stretch: Span) -> list[Span]:
    gaps = _strong_runs(-running, bonus, [stretch], _GAP + 2 * _BREAK_BONUS)
    edges = [stretch[0], *(edge for gap in gaps for edge in gap), stretch[1]]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if start < end]
