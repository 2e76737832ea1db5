"""How much a replica takes on."""

import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

_BURST_SECONDS = 10
_MOST_CALLERS = 10_000


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Rates are requests a second: for each token, or for each address on the public routes."""

    search_workers: int = max(2, (os.cpu_count() or 1) // 2)
    search_queue: int = 8
    provider_rate: float = 500
    search_rate: float = 5
    public_rate: float = 20


class RateLimiter:
    """A token bucket for each caller, which holds ten seconds' worth."""

    def __init__(self, rate: float, steady: Callable[[], float] = time.monotonic) -> None:
        self._rate = rate
        self._capacity = max(1.0, rate * _BURST_SECONDS)
        self._steady = steady
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def wait_for(self, caller: Hashable) -> float:
        """0 if the request may go ahead; otherwise the seconds until one may."""
        with self._lock:
            now = self._steady()
            level, then = self._buckets.pop(caller, (self._capacity, now))
            level = min(self._capacity, level + (now - then) * self._rate)
            self._buckets[caller] = level - 1 if level >= 1 else level, now
            if len(self._buckets) > _MOST_CALLERS:
                self._buckets.popitem(last=False)
            return max(0.0, (1 - level) / self._rate)
