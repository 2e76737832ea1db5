"""Limit how often each caller may ask."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable

_MOST_CALLERS = 10_000


class RateLimiter:
    """A token bucket for each caller, which holds `burst_seconds`' worth."""

    def __init__(
        self, rate: float, steady: Callable[[], float] = time.monotonic, burst_seconds: float = 10
    ) -> None:
        self._rate = rate
        self._capacity = max(1.0, rate * burst_seconds)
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
