"""The windows that a search covers, by deployment and day."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from timemark._mark._deployment import Deployment
from timemark._mark._keys import KeyList
from timemark._mark._query import LeasedWindows, SearchSpace
from timemark._mark._windows import DAY, Steps, Windows, steps_of, windows_of
from timemark._shared import InputError

_MOST_KEYS_WRITTEN_OUT = 6_000_000

_OneOrMany = TypeVar("_OneOrMany", int, Steps)


class Day(NamedTuple):
    """One chain of a provider's keys. A day on which the root changed has two."""

    number: int
    root: int


@dataclass(eq=False)
class Source:
    """One provider's deployment. Its tokenizer stays where it is stored until it is needed."""

    provider: str
    deployment_id: str
    load: Callable[[], Deployment]
    leased: dict[Day, Windows] = field(default_factory=dict)
    """No day is empty."""
    receipted: dict[Day, Windows] = field(default_factory=dict)
    """Those in which it is known to have had output. The others may have had some too."""

    @cached_property
    def deployment(self) -> Deployment:
        """Loaded and kept."""
        return self.load()

    def days_numbered(self, number: int) -> list[Day]:
        return [day for root in self._roots if (day := Day(number, root)) in self.leased]

    @cached_property
    def _roots(self) -> list[int]:
        return sorted({day.root for day in self.leased})


@dataclass(frozen=True)
class Calendar:
    window_seconds: int
    hold_seconds: int
    sources: list[Source]
    chain: Callable[[str, Day], Callable[[Steps], KeyList]]
    """A provider's keys of a day. The call may use the key store; its result suits any thread."""

    @classmethod
    def of(cls, space: SearchSpace) -> Self:
        """From disclosed keys. They do not name their chains, so each run of them counts as one."""
        chains: dict[Day, Callable[[Steps], KeyList]] = {}
        sources = []
        for entry in space.entries:
            source = Source(entry.provider, entry.deployment.id, partial(_deployment_of, entry))
            for indices in _chains_in(entry.starts):
                day = Day(int(entry.starts[indices[0]]) // DAY, len(chains))
                steps = entry.starts[indices] % DAY // space.window_seconds
                source.leased[day] = windows_of(steps)
                chains[day] = partial(_look_up, entry.keys, indices, steps)
            sources.append(source)
        return cls(space.window_seconds, space.hold_seconds, sources, lambda _, day: chains[day])

    def written_out(self) -> SearchSpace:
        """With plain keys, because a day's seed would also give the windows still to come."""
        if (count := self.count_keys()) > _MOST_KEYS_WRITTEN_OUT:
            raise InputError(
                f"This would disclose {count:,} keys, and the limit is {_MOST_KEYS_WRITTEN_OUT:,}. "
                "Narrow it with --from, --to or --provider."
            )
        deployments = {source.deployment_id: source for source in self.sources}
        entries = []
        for source in self.sources:
            days = {day: steps_of(windows) for day, windows in source.leased.items()}
            keys = KeyList(self.chain(source.provider, day)(days[day]).packed for day in days)
            starts = np.concatenate([self.start(day, steps) for day, steps in days.items()])
            order = np.argsort(starts, kind="stable")
            deployment = deployments[source.deployment_id].deployment
            entries.append(
                LeasedWindows(source.provider, deployment, starts[order], keys.part(order))
            )
        return SearchSpace(self.window_seconds, self.hold_seconds, entries)

    def start(self, day: Day, step: _OneOrMany) -> _OneOrMany:
        return day.number * DAY + step * self.window_seconds

    def extent(self, days: list[tuple[Day, Windows]]) -> tuple[int, int]:
        """From the start of the earliest of these windows to the end of the latest."""
        (earliest, _), (latest, _) = min(days)[0], max(days)[0]
        starts = [
            self.start(day, (w & -w).bit_length() - 1) for day, w in days if day[0] == earliest
        ]
        ends = [self.start(day, w.bit_length()) for day, w in days if day[0] == latest]
        return min(starts), max(ends)

    def count_keys(self) -> int:
        return sum(w.bit_count() for source in self.sources for w in source.leased.values())

    def count_windows(self) -> int:
        merged: dict[tuple[str, int], Windows] = defaultdict(int)
        for source in self.sources:
            for day, windows in source.leased.items():
                merged[source.provider, day.number] |= windows
        return sum(windows.bit_count() for windows in merged.values())


def _deployment_of(entry: LeasedWindows) -> Deployment:
    """A copy, or every entry would keep its tokenizer loaded."""
    return replace(entry.deployment)


def _chains_in(starts: NDArray[np.int64]) -> Iterator[NDArray[np.intp]]:
    """Runs of rising starts within a day. A start comes twice if the root changed in its window."""
    breaks = np.flatnonzero((np.diff(starts) <= 0) | (np.diff(starts // DAY) != 0)) + 1
    return filter(len, np.split(np.arange(len(starts)), breaks))


def _look_up(keys: KeyList, indices: NDArray[np.intp], steps: Steps, wanted: Steps) -> KeyList:
    return keys.part(indices[np.searchsorted(steps, wanted)])
