"""Time, passed in so that tests can move it."""

import time
from typing import Protocol

# Unlike time.monotonic(), these keep counting while the machine sleeps.
_STEADY = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since 1970 in UTC. It can be set, so it can jump."""

    def steady(self) -> float:
        """Seconds from some point in the past. It never jumps."""


class SystemClock:
    def now(self) -> float:
        return time.time()

    def steady(self) -> float:
        return time.monotonic() if _STEADY is None else time.clock_gettime(_STEADY)


SYSTEM_CLOCK = SystemClock()
