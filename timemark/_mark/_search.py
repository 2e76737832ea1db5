"""Search many windows and deployments for the marks in one text."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from timemark._mark._reading import Lead, Mark, Plan, Reading
from timemark._mark._statistics import Floats
from timemark._shared import InputError, WindowKey, merge_spans, span_length

DEFAULT_MAX_ERROR = 1e-9

# One job is a fraction of a second, so that progress shows and an interrupt takes hold.
_POSITIONS_PER_JOB = 40_000_000
_KEYS_PER_JOB = 8192

Progress = Callable[[int, int], None]
"""Told how many keys have been tried, and of how many. It may raise to end the search."""

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Keys(Protocol):
    """Keys that are derived only when iterated, in whichever process does that."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[WindowKey]: ...
    def part(self, start: int, stop: int) -> "Keys": ...


@dataclass(frozen=True)
class Target:
    reading: Reading
    keys: Keys


@dataclass(frozen=True)
class Result:
    marks: list[Mark]
    log_chances: Floats
    """For each key, the best that it reached; 0 where the screen dropped it."""


def check_max_error(max_error: float) -> None:
    if not 0 < max_error < 1:
        raise InputError("The largest error accepted must lie between 0 and 1, such as 1e-9.")


def search(
    targets: Sequence[Target],
    max_error: float = DEFAULT_MAX_ERROR,
    *,
    mapper: Mapper = map,
    progress: Progress | None = None,
) -> list[Result]:
    """One result per target. `mapper` may spread the jobs over processes; it keeps their order."""
    check_max_error(max_error)
    plan = Plan(sum(len(target.keys) for target in targets), math.log(max_error))
    results = []
    done = 0
    for target in targets:
        stride = max(1, min(_KEYS_PER_JOB, _POSITIONS_PER_JOB // max(target.reading.size, 1)))
        starts = range(0, len(target.keys), stride)
        jobs = (target.keys.part(start, start + stride) for start in starts)
        leads: list[Lead] = []
        log_chances = np.zeros(len(target.keys))
        scans = mapper(partial(_scan, target.reading, plan), jobs)
        for start, (found, chances) in zip(starts, scans, strict=True):
            leads += [replace(lead, index=start + lead.index) for lead in found]
            log_chances[start : start + stride] = chances
            done += len(chances)
            if progress:
                progress(done, plan.keys)
        marks = target.reading.conclude(leads, plan) if leads else []
        for mark in marks:
            log_chance = mark.log_bound - math.log(plan.keys)
            log_chances[mark.index] = min(log_chances[mark.index], log_chance)
        results.append(Result(marks, log_chances))
    return _without_echoes(results)


def _scan(reading: Reading, plan: Plan, keys: Keys) -> tuple[list[Lead], Floats]:
    return reading.scan(list(keys), plan)


def _without_echoes(results: list[Result]) -> list[Result]:
    """Deployments with similar tokenizers see each other's marks. Keep the clearest view."""
    ranked = [(mark, target) for target, result in enumerate(results) for mark in result.marks]
    ranked.sort(key=lambda entry: entry[0].log_bound)
    kept: list[list[Mark]] = [[] for _ in results]
    for mark, target in ranked:
        others = merge_spans(
            [
                span
                for other_target, marks in enumerate(kept)
                if other_target != target
                for other in marks
                if other.key == mark.key
                for span in other.spans
            ]
        )
        added = span_length(merge_spans(others + mark.spans)) - span_length(others)
        if 2 * added >= span_length(mark.spans):
            kept[target].append(mark)
    return [replace(result, marks=marks) for result, marks in zip(results, kept, strict=True)]
