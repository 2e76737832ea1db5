"""Lay out the plot of evidence over the period searched."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from timemark._shared import Verdict
from verify_cli._phrases import when

LEFT, RIGHT, TOP, BOTTOM = 52, 708, 26, 190
_INSET = 14


@dataclass(frozen=True)
class Plot:
    stems: list[tuple[float, float]]
    findings: list[tuple[float, float, int]]
    ticks: list[tuple[float, int]]
    threshold: float
    first: str
    last: str
    left: int = LEFT
    right: int = RIGHT
    top: int = TOP
    bottom: int = BOTTOM


def lay_out_plot(verdict: Verdict) -> Plot | None:
    """Heights are digits of evidence for one window, before the number of windows is counted."""
    points, searched = verdict._evidence, verdict.searched
    if not points:
        return None
    tried = math.log10(searched.keys)
    threshold = tried - math.log10(searched.max_error)
    found = [(f.window_start.timestamp(), tried - f.log10_error_bound) for f in verdict.findings]
    # The windows that were searched, which a period that is asked for can far exceed.
    times = [time for time, _ in (*points, *found)]
    first, last = min(times), max(times)
    highest = max(threshold * 1.5, *(digits for _, digits in (*points, *found)))
    step = _round_step(highest / 4)
    ceiling = math.ceil(highest / step) * step

    def x(time: float) -> float:
        share = (time - first) / (last - first) if last > first else 0.5
        return round(LEFT + _INSET + share * (RIGHT - LEFT - 2 * _INSET), 1)

    def y(digits: float) -> float:
        return round(BOTTOM - digits / ceiling * (BOTTOM - TOP), 1)

    return Plot(
        stems=[(x(time), y(digits)) for time, digits in points],
        findings=[(x(time), y(digits), number) for number, (time, digits) in enumerate(found, 1)],
        ticks=[(y(digits), digits) for digits in range(0, ceiling + 1, step)],
        threshold=y(threshold),
        first=when(datetime.fromtimestamp(first, UTC)),
        last=when(datetime.fromtimestamp(last, UTC)),
    )


def _round_step(least: float) -> int:
    power: int = 10 ** max(0, math.floor(math.log10(least)))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
