"""Search a space of windows for a text's marks, and put the outcome as a verdict."""

import math
import signal
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timemark._mark._profiles import read
from timemark._mark._query import LeasedWindows, Query, SearchSpace
from timemark._mark._reading import Mark, Reading, Subject
from timemark._mark._robust.reading import RobustReading
from timemark._mark._search import Mapper, Progress, Result, Target, search
from timemark._shared import (
    Custody,
    Finding,
    Searched,
    ServiceError,
    Span,
    Verdict,
    check_search_size,
)
from timemark._text import UnusableTokenizerError, fold

_PLOT_POINTS = 240
_BYTES_PER_TOKEN = 4
# In positions × keys, about a second of work; a key's set-up costs as much as these positions.
_WORTH_MORE_PROCESSES = 200_000_000
_KEY_SET_UP = 2_000
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Dated:
    """A finding before any seal is consulted, with what it takes to consult one."""

    finding: Finding
    mark: Mark
    source: LeasedWindows
    text: str


def date_text(
    query: Query,
    space: SearchSpace,
    custody: Custody,
    progress: Progress | None = None,
    processes: int | None = None,
) -> tuple[Verdict, list[Dated]]:
    """`processes` is the most that may be used; None allows one for each core."""
    entries, targets, skipped = _read(query.subject, space)
    keys = sum(len(target.keys) for target in targets)
    work = sum(len(target.keys) * target.reading.size for target in targets)
    with _mapper(processes if work + keys * _KEY_SET_UP > _WORTH_MORE_PROCESSES else 1) as mapper:
        results = search(targets, query.max_error, mapper=mapper, progress=progress)

    dated = [
        _dated(query.subject, space, entry, mark)
        for entry, result in zip(entries, results, strict=True)
        for mark in result.marks
    ]
    dated.sort(key=lambda one: (one.finding.window_start, one.finding.spans))
    starts = np.concatenate([entry.starts for entry in entries] or [np.empty(0, np.int64)])
    period = query.period
    verdict = Verdict(
        custody=custody,
        searched=Searched(
            start=period.start or (_time(starts.min()) if keys else None),
            end=period.end or (_time(starts.max() + space.window_seconds) if keys else None),
            windows=_count_windows(entries),
            keys=keys,
            max_error=query.max_error,
            provider=period.provider,
            skipped=tuple(sorted(skipped)),
        ),
        findings=tuple(one.finding for one in dated),
        tokens_needed=None if dated else _tokens_needed(query.subject, targets),
        _evidence=_plot_points(starts, results) if keys else (),
        _decoded_text=dated[0].text if dated and not isinstance(query.subject, str) else None,
    )
    return verdict, dated


def _read(
    subject: Subject, space: SearchSpace
) -> tuple[list[LeasedWindows], list[Target], set[str]]:
    readings: dict[str, Reading] = {}
    entries, targets, skipped = [], [], set()
    keys = sum(len(entry.keys) for entry in space.entries)
    work = 0
    for entry in space.entries:
        deployment = entry.deployment
        try:
            if deployment.id not in readings:
                readings[deployment.id] = read(deployment, subject)
        except UnusableTokenizerError:
            # One provider's broken tokenizer must not hide the others' marks.
            skipped.add(entry.provider)
            continue
        work += len(entry.keys) * readings[deployment.id].size
        check_search_size(keys, work)
        entries.append(entry)
        targets.append(Target(readings[deployment.id], entry.keys))
    return entries, targets, skipped


@contextmanager
def _mapper(processes: int | None) -> Iterator[Mapper]:
    if processes == 1:
        yield map
        return
    # Setting up a cipher holds the interpreter's lock, so threads would not help. Unlike
    # multiprocessing, loky neither forks the caller's threads nor runs its main module again.
    import loky

    pool = loky.ProcessPoolExecutor(
        processes or loky.cpu_count(), initializer=_ignore_interrupts, env=_ONE_THREAD
    )

    def spread(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        # pool.map cancels its jobs on an interrupt, and loky then fails to kill its workers.
        futures = deque(pool.submit(work, job) for job in jobs)
        while futures:
            yield futures.popleft().result()

    try:
        yield spread
    except loky.BrokenProcessPool:
        raise ServiceError(
            "A search process died, perhaps for lack of memory. Try again."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _dated(subject: Subject, space: SearchSpace, entry: LeasedWindows, mark: Mark) -> Dated:
    text = subject if isinstance(subject, str) else entry.deployment.vocabulary.decode(subject)
    mark = replace(mark, spans=[_without_blanks(text, span) for span in mark.spans])
    start = int(entry.starts[mark.index])
    finding = Finding(
        provider=entry.provider,
        profile=entry.deployment.profile,
        window_start=_time(start),
        window_end=_time(start + space.window_seconds),
        seal_due=_time(start + space.window_seconds + space.hold_seconds),
        # Rounded towards the weaker claim.
        log10_error_bound=math.ceil(mark.log_bound / math.log(10) * 1000) / 1000,
        spans=tuple(mark.spans),
        reason="seal_not_checked",
    )
    return Dated(finding, mark, entry, text)


def _without_blanks(text: str, span: Span) -> Span:
    """No receipt covers the space around a text, which would keep it from being wholly attested."""
    start, end = span
    part = text[start:end]
    start = end - len(part.lstrip())
    return start, start + len(part.strip())


def _count_windows(entries: list[LeasedWindows]) -> int:
    by_provider = defaultdict(list)
    for entry in entries:
        by_provider[entry.provider].append(entry.starts)
    # Many times faster than np.unique, since the parts are in order already.
    merged = (np.sort(np.concatenate(starts), kind="stable") for starts in by_provider.values())
    return sum(int(np.count_nonzero(np.diff(starts, prepend=-1))) for starts in merged)


def _tokens_needed(subject: Subject, targets: list[Target]) -> int | None:
    if targets:
        readings = [target.reading for target in targets]
        is_short = all(reading.size < reading.needed for reading in readings)
        return min(reading.needed for reading in readings) if is_short else None
    size = (
        len(fold(subject).encode()) / _BYTES_PER_TOKEN if isinstance(subject, str) else len(subject)
    )
    return RobustReading.needed if size < RobustReading.needed else None


def _plot_points(starts: NDArray[np.int64], results: list[Result]) -> tuple[tuple[int, float], ...]:
    digits = -np.concatenate([result.log_chances for result in results]) / math.log(10)
    buckets = (starts - starts.min()) * _PLOT_POINTS // (np.ptp(starts) + 1)
    best_first = np.argsort(-digits, kind="stable")
    best = best_first[np.unique(buckets[best_first], return_index=True)[1]]
    return tuple((int(starts[i]), round(max(0.0, float(digits[i])), 2)) for i in best)


def _time(seconds: int | np.int64) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)
