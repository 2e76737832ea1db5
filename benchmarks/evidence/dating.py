"""The product's search, set for a year of windows, and mostly run on only some of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.evidence.estimates import Summary, share
from benchmarks.evidence.model import Sample
from benchmarks.evidence.windows import YEAR, key_of, keys_of
from timemark._mark._deployment import Deployment
from timemark._mark._profiles import read
from timemark._mark._query import DEFAULT_MAX_ERROR
from timemark._mark._reading import Mark, Plan, Reading, Subject

YEAR_PLAN = Plan(YEAR, math.log(DEFAULT_MAX_ERROR))


@dataclass(frozen=True)
class Outcome:
    marks: list[Mark]
    """Those in the text's own window."""
    wrong_windows: int
    whole_log_bound: float
    """The whole text's bound for one who knows the key and payload; infinite if it has none."""

    @property
    def is_dated(self) -> bool:
        return bool(self.marks)

    @property
    def is_datable(self) -> bool:
        return self.whole_log_bound <= YEAR_PLAN.log_max_error


def date(deployment: Deployment, subject: Subject, origin: Sample, other_windows: int) -> Outcome:
    """Search the window in which `origin` was made, and others on both sides of it."""
    own = other_windows // 2
    first = origin.notes["window"] - own
    keys = list(keys_of(window % YEAR for window in range(first, first + other_windows + 1)))
    reading = read(deployment, subject)
    leads, _ = reading.scan(keys, YEAR_PLAN)
    return _outcome(reading, reading.conclude(leads, YEAR_PLAN) if leads else [], own, origin)


def date_in_whole_year(deployment: Deployment, subject: Subject, origin: Sample) -> Outcome:
    reading = read(deployment, subject)
    leads, _ = reading.scan(keys_of(range(YEAR)), YEAR_PLAN)
    return _outcome(reading, reading.conclude(leads, YEAR_PLAN), origin.notes["window"], origin)


def _outcome(reading: Reading, marks: list[Mark], own_index: int, origin: Sample) -> Outcome:
    right = [mark for mark in marks if mark.index == own_index]
    log_chance = math.inf
    if "payload" in origin.notes:
        key = key_of(origin.notes["window"])
        log_chance = reading.log_chance(key, origin.notes["payload"], reading.whole())
    return Outcome(right, len(marks) - len(right), log_chance + math.log(YEAR))


def summarise(outcomes: Sequence[Outcome]) -> Summary:
    return {
        "dated": share([outcome.is_dated for outcome in outcomes]),
        "wrong_windows": sum(outcome.wrong_windows for outcome in outcomes),
        "lost_by_the_search": sum(o.is_datable and not o.is_dated for o in outcomes),
    }
