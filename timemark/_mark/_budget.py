"""The order in which a search tries keys, and how providers share its budget.

1. The windows that records point to: with the deployments that wrote those records, then with all
   that had output in them, then with the rest.
2. All others, in rounds. Each round gives every provider that has windows left the same credit.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count

from timemark._mark._calendar import Day, Source
from timemark._mark._search import Job, Search
from timemark._mark._windows import DAY, Windows

BUDGET = 40_000_000_000
"""In positions × keys: a page over 55 years of minutes, or a 300-page book over 9 months."""

_ROUNDS = 32
# The windows that records point to have a budget of their own, this many times smaller.
_HINTS_PART = 4
# For each unit of work that takes a provider's windows as they come, this many go to windows with
# receipts. The former make sure that a search which goes on from a cut gets further.
_PREFERENCE = 3

Writers = Mapping[tuple[str, int], Collection[str]]
"""By provider and window start, the ids of the deployments whose records point there."""

_Queue = list[tuple[int, int, Source, Day, Windows]]
"""A heap, with the newest window first."""


def stages(
    search: Search, hints: Iterable[tuple[str, int]], writers: Writers, budget: int
) -> Iterator[Iterator[Job]]:
    """Each stage is run to its end before the next is asked for. The search may end after any."""
    sources = defaultdict(list)
    for source in search.calendar.sources:
        sources[source.provider].append(source)

    hints = [(provider, start) for provider, start in hints if provider in sources]
    hinted = {provider for provider, _ in hints}
    credits = {provider: budget // _HINTS_PART // len(hinted) for provider in hinted}
    for only_writers, needs_receipts in ((True, False), (False, True), (False, False)):
        yield (
            job
            for provider, start in hints
            for source in sources[provider]
            if not only_writers or source.deployment_id in writers.get((provider, start), ())
            for job in _try_hint(search, source, start, needs_receipts, credits)
        )

    shares = [_Share(search, owned, is_alone=len(sources) == 1) for owned in sources.values()]
    pool = budget
    while shares and (grant := min(pool, max(budget // _ROUNDS, len(shares))) // len(shares)):
        pool -= grant * len(shares)
        yield (job for share in shares for job in share.spend(grant))
        # What a provider does not need goes to the others. What it overdrew costs them nothing.
        pool += sum(max(share.credit, 0) for share in shares if share.is_done)
        shares = [share for share in shares if not share.is_done]


def _try_hint(
    search: Search, source: Source, start: int, needs_receipts: bool, credits: dict[str, int]
) -> Iterator[Job]:
    window = 1 << start % DAY // search.calendar.window_seconds
    for day in source.days_numbered(start // DAY):
        wanted = window & (source.receipted.get(day, 0) if needs_receipts else window)
        if wanted & search.left[source][day] and credits[source.provider] > 0:
            credits[source.provider] -= search.read(source)
            job, work = search.take(source, day, wanted)
            credits[source.provider] -= work
            if job:
                yield job


class _Share:
    """One provider's windows, newest first. It starts a step while it has any credit."""

    def __init__(self, search: Search, sources: list[Source], *, is_alone: bool) -> None:
        self._search = search
        self._is_alone = is_alone
        self._unread = sorted(sources, key=_recency)
        self._queues: dict[str, _Queue] = {"leased": [], "receipted": []}
        self._spent: Counter[str] = Counter()
        self._order = count()
        self.credit = 0

    @property
    def is_done(self) -> bool:
        return not (self._unread or self._queues["leased"])

    def spend(self, grant: int) -> Iterator[Job]:
        self.credit += grant
        spent, queues = self._spent, self._queues
        while self.credit > 0 and not self.is_done:
            # Reading gets half, or a provider with many tokenizers would never try a key.
            if self._unread and (2 * spent["reading"] <= spent.total() or not queues["leased"]):
                kind, job, work = "reading", None, self._read(self._unread.pop())
            else:
                is_due = spent["receipted"] <= _PREFERENCE * spent["leased"]
                kind = "receipted" if is_due and queues["receipted"] else "leased"
                _, _, source, day, wanted = heapq.heappop(queues[kind])
                job, work = self._search.take(source, day, wanted)
                self._push(kind, source, day, wanted)
            spent[kind] += work
            self.credit -= work
            if job:
                yield job

    def _read(self, source: Source) -> int:
        for kind, days in (("leased", source.leased), ("receipted", source.receipted)):
            for day, windows in days.items():
                self._push(kind, source, day, windows)
        work = self._search.read(source)
        # So a search of one provider always gets through its newest windows.
        return 0 if self._is_alone else work

    def _push(self, kind: str, source: Source, day: Day, wanted: Windows) -> None:
        if wanted := wanted & self._search.left[source][day]:
            end = self._search.calendar.start(day, wanted.bit_length())
            heapq.heappush(self._queues[kind], (-end, next(self._order), source, day, wanted))


def _recency(source: Source) -> tuple[Day, Day]:
    never = Day(-1, 0)
    return max(source.receipted, default=never), max(source.leased, default=never)
