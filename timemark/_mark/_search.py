"""A search under way: what has been read and tried, what is left, and the marks so far."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from timemark._mark._calendar import Calendar, Day, Source
from timemark._mark._keys import KeyList
from timemark._mark._profiles import read
from timemark._mark._query import Query
from timemark._mark._reading import Lead, Mark, Plan, Reading
from timemark._mark._statistics import Floats
from timemark._mark._windows import Steps, Windows, steps_of
from timemark._shared import InputError, WindowKey, merge_spans, span_length

# Work is counted in positions: one position under one key takes the kernel about a nanosecond.
# A job is short, so that progress shows and an interrupt takes hold.
_JOB_WORK = 40_000_000
_JOB_SET_UP = 200_000
_LOOKING = 20_000
_TOKENIZER_BYTE = 100
_READING_A_CHARACTER = 1000
_USUAL_TOKENIZER_BYTES = 2_000_000
_PLOT_POINTS = 240


@dataclass(eq=False)
class _View:
    """The text as some of one provider's deployments read it. They share keys, and so the work."""

    reading: Reading
    tried: dict[Day, Windows] = field(default_factory=lambda: defaultdict(int))
    leads: list[Lead] = field(default_factory=list)
    marks: list[Mark] | None = field(default_factory=list)
    """None while there are new leads."""


@dataclass(frozen=True)
class Job:
    """Some windows of one deployment and day. Any thread can run it."""

    source: Source
    day: Day
    steps: Steps
    derive: Callable[[Steps], KeyList]
    reading: Reading
    plan: Plan

    def __call__(self) -> tuple[list[Lead], Floats]:
        return self.reading.scan(self.derive(self.steps), self.plan)


@dataclass(frozen=True)
class Found:
    source: Source
    start: int
    mark: Mark


class Search:
    def __init__(self, query: Query, calendar: Calendar) -> None:
        self.calendar = calendar
        self._subject = query.subject
        # Fixed before any key is tried, so that no order or early end can weaken the bound.
        self.plan = Plan(calendar.count_keys(), math.log(query.max_error))
        self.left = {source: dict(source.leased) for source in calendar.sources}
        self.keys_taken = 0
        self.readings: dict[bytes, Reading] = {}
        """By fingerprint."""
        self.failures: dict[str, InputError] = {}
        """By deployment id."""
        self._fingerprints: dict[str, bytes] = {}
        self._views: dict[tuple[str, bytes], _View] = {}
        self._indices: dict[WindowKey, int] = {}
        self._origins: dict[tuple[_View, int], tuple[Source, int]] = {}
        days = [day for source in calendar.sources for day in source.leased.items()]
        self.extent = calendar.extent(days) if days else (0, 0)
        self._plot: dict[int, tuple[float, int]] = {}

    def read(self, source: Source) -> int:
        """Read the text as this deployment would write it. Returns the work that this took."""
        name = source.deployment_id
        if name in self._fingerprints or name in self.failures:
            return 0
        deployment = source.load()
        try:
            reading = read(deployment, self._subject)
        except InputError as error:
            # One provider's tokenizer must not hide the others' marks.
            self.failures[name] = error.with_traceback(None)
        else:
            fingerprint = reading.fingerprint
            if not isinstance(self._subject, str):
                spelled = deployment.vocabulary.decode(self._subject)
                fingerprint += hashlib.sha256(spelled.encode()).digest()
            self._fingerprints[name] = fingerprint
            self.readings.setdefault(fingerprint, reading)
        return self._reading_work(len(deployment.tokenizer_json))

    def take(self, source: Source, day: Day, wanted: Windows) -> tuple[Job | None, int]:
        """Take the newest of these windows off what is left, as many as make a job.

        Returns the job, unless there is nothing in them to try, and its work.
        """
        windows = wanted & self.left[source][day]
        if not windows:
            return None, 0
        view = self._view(source)
        untried = windows & ~view.tried[day] if view and view.reading.cost else 0
        if view and untried.bit_count() * view.reading.cost > _JOB_WORK:
            older = untried.bit_length() - max(1, _JOB_WORK // view.reading.cost)
            windows, untried = windows >> older << older, untried >> older << older
        self.left[source][day] ^= windows
        self.keys_taken += windows.bit_count()
        if not (view and untried):
            return None, _LOOKING
        view.tried[day] |= untried
        derive = self.calendar.chain(source.provider, day)
        job = Job(source, day, steps_of(untried), derive, view.reading, self.plan)
        return job, _JOB_SET_UP + len(job.steps) * view.reading.cost

    def note(self, job: Job, leads: list[Lead], log_chances: Floats) -> None:
        view = self._view(job.source)
        assert view
        starts = self.calendar.start(job.day, job.steps)
        for lead in leads:
            index = self._indices.setdefault(lead.key, len(self._indices))
            self._origins.setdefault((view, index), (job.source, int(starts[lead.index])))
            view.leads.append(replace(lead, index=index))
            view.marks = None
        edges = (np.flatnonzero(np.diff(self._column(starts))) + 1).tolist()
        for low, high in zip([0, *edges], [*edges, len(starts)], strict=True):
            best = low + int(log_chances[low:high].argmin())
            self._plot_point(int(starts[best]), float(log_chances[best]))

    def work_left(self) -> int:
        """An estimate, which takes unread deployments to be like those that were read."""
        cost = max((reading.cost for reading in self.readings.values()), default=0)
        named = {source.deployment_id for source in self.left}
        unread = named - {*self._fingerprints, *self.failures}
        reading = len(unread) * self._reading_work(_USUAL_TOKENIZER_BYTES)
        return reading + (self.plan.keys - self.keys_taken) * cost

    def found(self) -> list[Found]:
        seen = []
        for view in self._views.values():
            if view.marks is None:
                view.marks = view.reading.conclude(view.leads, self.plan)
            seen += [(view, mark) for mark in view.marks]
        return [
            Found(*self._origins[view, mark.index], mark) for view, mark in _without_echoes(seen)
        ]

    def plot(self) -> tuple[tuple[int, float], ...]:
        """Across the period, the window with the most digits of evidence, and those digits."""
        for one in self.found():
            self._plot_point(one.start, one.mark.log_bound - math.log(self.plan.keys))
        points = ((start, -log_chance / math.log(10)) for log_chance, start in self._plot.values())
        return tuple(sorted((start, round(max(0.0, digits), 2)) for start, digits in points))

    def _view(self, source: Source) -> _View | None:
        if (fingerprint := self._fingerprints.get(source.deployment_id)) is None:
            return None
        if (source.provider, fingerprint) not in self._views:
            self._views[source.provider, fingerprint] = _View(self.readings[fingerprint])
        return self._views[source.provider, fingerprint]

    def _reading_work(self, tokenizer_bytes: int) -> int:
        return tokenizer_bytes * _TOKENIZER_BYTE + len(self._subject) * _READING_A_CHARACTER

    def _column(self, starts: Any) -> Any:
        first, end = self.extent
        return (starts - first) * _PLOT_POINTS // (end - first)

    def _plot_point(self, start: int, log_chance: float) -> None:
        column, point = self._column(start), (log_chance, start)
        self._plot[column] = min(self._plot.get(column, point), point)


def _without_echoes(seen: list[tuple[_View, Mark]]) -> list[tuple[_View, Mark]]:
    """Deployments with similar tokenizers see each other's marks. Keep the clearest view."""
    kept: list[tuple[_View, Mark]] = []
    for view, mark in sorted(seen, key=lambda entry: entry[1].log_bound):
        echoed = (o for its_view, o in kept if its_view is not view and o.key == mark.key)
        others = merge_spans([span for other in echoed for span in other.spans])
        added = span_length(merge_spans(others + mark.spans)) - span_length(others)
        if 2 * added >= span_length(mark.spans):
            kept.append((view, mark))
    return kept
