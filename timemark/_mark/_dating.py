"""Search a calendar of windows for a text's marks, and put the outcome as a verdict."""

import logging
import math
import os
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache

from timemark._mark import _kernel
from timemark._mark._budget import BUDGET, Writers, stages
from timemark._mark._calendar import Calendar, Source
from timemark._mark._query import Query, SearchSpace
from timemark._mark._reading import Lead, Mark, Subject
from timemark._mark._robust.reading import RobustReading
from timemark._mark._search import Found, Job, Search
from timemark._mark._statistics import Floats
from timemark._shared import (
    Custody,
    Finding,
    Searched,
    Span,
    Unscanned,
    Verdict,
    merge_spans,
    span_length,
)
from timemark._text import UnusableTokenizerError, fold

Progress = Callable[[int, int], None]
"""Told how many keys have been tried, and of how many. It may raise to end the search."""

Hints = Mapping[tuple[str, int], list[Span]]
"""By provider and window start, the passages whose records point there; the best first."""

_BYTES_PER_TOKEN = 4
# With no more work left than this, about a second's, a search is finished whatever it has found.
_ALWAYS_FINISHED = 1_000_000_000
# So few letters, some 25 tokens, hardly ever carry a mark of their own.
_UNEXPLAINED_BYTES = 100
_NOTICEABLE_WITHOUT_KERNEL = 100_000


@dataclass(frozen=True)
class Dated:
    """A finding before any seal is consulted, with what it takes to consult one."""

    finding: Finding
    mark: Mark
    source: Source
    text: str


def date_text(
    query: Query,
    space: Calendar | SearchSpace,
    custody: Custody,
    progress: Progress | None = None,
    threads: int | None = None,
    *,
    hints: Hints | None = None,
    writers: Writers | None = None,
    budget: int = BUDGET,
) -> tuple[Verdict, list[Dated]]:
    """`threads` is one for each core by default. Disclosed keys are all tried, with no budget."""
    period, hints = query.period, hints or {}
    # Naming all three is how one goes on from a search that ended early.
    may_end_early = not (period.provider and period.start and period.end)
    if isinstance(space, SearchSpace):
        space, budget, may_end_early = Calendar.of(space), sys.maxsize, False
    search = Search(query, space)
    if not _kernel.is_ready and search.plan.keys >= _NOTICEABLE_WITHOUT_KERNEL:
        _warn_once()

    is_explained = False
    for jobs in stages(search, hints, writers or {}, budget):
        _run(search, jobs, threads or _cores(), progress)
        is_large = may_end_early and search.work_left() > _ALWAYS_FINISHED
        if is_explained := is_large and _explains_all(_dated(query.subject, search), hints):
            break
    if not search.readings:
        # A text with too many tokens for every deployment is at fault itself.
        for failure in search.failures.values():
            if not isinstance(failure, UnusableTokenizerError):
                raise failure
    if progress and search.plan.keys:
        progress(search.keys_taken, search.plan.keys)

    dated, unscanned, keys = _dated(query.subject, search), _unscanned(search), search.plan.keys
    skipped = {one.provider for one in space.sources if one.deployment_id in search.failures}
    verdict = Verdict(
        custody=custody,
        searched=Searched(
            start=period.start or (_time(search.extent[0]) if keys else None),
            end=period.end or (_time(search.extent[1]) if keys else None),
            windows=space.count_windows(),
            keys=keys,
            max_error=query.max_error,
            provider=period.provider,
            skipped=tuple(sorted(skipped)),
            unscanned=unscanned,
            stopped=("explained" if is_explained else "budget") if unscanned else None,
        ),
        findings=tuple(one.finding for one in dated),
        tokens_needed=None if dated else _tokens_needed(query.subject, search, bool(unscanned)),
        _evidence=search.plot(),
        _decoded_text=dated[0].text if dated and not isinstance(query.subject, str) else None,
    )
    return verdict, dated


@cache
def _warn_once() -> None:
    logging.getLogger("timemark").warning("TimeMark has %s.", _kernel.STATUS)


def _cores() -> int:
    """Those that this process may use, where the system says."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _run(search: Search, jobs: Iterable[Job], threads: int, progress: Progress | None) -> None:
    """Outcomes are noted in the jobs' order, so the number of threads changes no result."""
    running: deque[tuple[Job, Future[tuple[list[Lead], Floats]], int]] = deque()

    def collect(leaving: int) -> None:
        while len(running) > leaving:
            job, future, done = running.popleft()
            search.note(job, *future.result())
            if progress:
                progress(done, search.plan.keys)

    pool = ThreadPoolExecutor(threads, "timemark-search")
    try:
        for job in jobs:
            running.append((job, pool.submit(job), search.keys_taken))
            collect(leaving=2 * threads)
        collect(leaving=0)
    finally:
        pool.shutdown(cancel_futures=True)


def _dated(subject: Subject, search: Search) -> list[Dated]:
    dated = [_date(subject, search.calendar, found) for found in search.found()]
    return sorted(dated, key=lambda one: (one.finding.window_start, one.finding.spans))


def _date(subject: Subject, calendar: Calendar, found: Found) -> Dated:
    deployment, start = found.source.deployment, found.start
    text = subject if isinstance(subject, str) else deployment.vocabulary.decode(subject)
    mark = replace(found.mark, spans=[_without_blanks(text, span) for span in found.mark.spans])
    finding = Finding(
        provider=found.source.provider,
        profile=deployment.profile,
        window_start=_time(start),
        window_end=_time(start + calendar.window_seconds),
        seal_due=_time(start + calendar.window_seconds + calendar.hold_seconds),
        # Rounded towards the weaker claim.
        log10_error_bound=math.ceil(mark.log_bound / math.log(10) * 1000) / 1000,
        spans=tuple(mark.spans),
        reason="seal_not_checked",
    )
    return Dated(finding, mark, found.source, text)


def _without_blanks(text: str, span: Span) -> Span:
    """No receipt covers the space around a text, which would keep it from being wholly attested."""
    start, end = span
    part = text[start:end]
    start = end - len(part.lstrip())
    return start, start + len(part.strip())


def _explains_all(dated: list[Dated], hints: Hints) -> bool:
    """Whether the findings leave no room in the text for another generation."""
    if len({one.text for one in dated}) != 1:
        return False
    marked: dict[tuple[str, int], list[Span]] = defaultdict(list)
    for one in dated:
        marked[one.finding.provider, int(one.finding.window_start.timestamp())] += one.mark.spans
    explained: list[Span] = []
    for window, spans in marked.items():
        # A mark is faint where the model had little choice. A provider can put any text on record,
        # though, so its records count only if its mark covers most of them.
        recorded = merge_spans([*spans, *hints.get(window, ())])
        explained += recorded if 2 * span_length(spans) >= span_length(recorded) else spans
    text = dated[0].text
    edges = [0, *(edge for span in merge_spans(explained) for edge in span), len(text)]
    rest = "".join(text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    return len(fold(rest).encode()) < _UNEXPLAINED_BYTES


def _unscanned(search: Search) -> tuple[Unscanned, ...]:
    days, receipted = defaultdict(list), defaultdict[str, int](int)
    for source, left in search.left.items():
        for day, windows in left.items():
            if windows:
                days[source.provider].append((day, windows))
                receipted[source.provider] += (windows & source.receipted.get(day, 0)).bit_count()
    entries = []
    for provider in sorted(days):
        start, end = search.calendar.extent(days[provider])
        entries.append(
            Unscanned(
                provider=provider,
                start=_time(start),
                end=_time(end),
                keys=sum(windows.bit_count() for _, windows in days[provider]),
                keys_with_receipts=receipted[provider],
            )
        )
    return tuple(entries)


def _tokens_needed(subject: Subject, search: Search, is_partial: bool) -> int | None:
    if (readings := search.readings.values()) and not is_partial:
        is_short = all(reading.size < reading.needed for reading in readings)
        return min(reading.needed for reading in readings) if is_short else None
    size = (
        len(fold(subject).encode()) / _BYTES_PER_TOKEN if isinstance(subject, str) else len(subject)
    )
    return RobustReading.needed if size < RobustReading.needed else None


def _time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
