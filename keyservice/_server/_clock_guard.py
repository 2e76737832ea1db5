"""Notice a wall clock that leaps ahead, before anything is done by it."""

import threading
from collections import deque

from keyservice._shared import Clock
from timemark._shared import ServiceError

LONGEST_STEP_SECONDS = 30


class GuardedClock:
    """Tells no time while the wall clock is ahead of where the steady clock puts it.

    Steps back are let through: the database's clock floor deals with those.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._offset = clock.now() - clock.steady()
        # Where the clock stood before each step back. Returning there is no leap.
        self._earlier: deque[float] = deque(maxlen=8)

    def now(self) -> float:
        with self._lock:
            now = self._clock.now()
            offset = now - self._clock.steady()
            step = offset - self._offset
            if step < -LONGEST_STEP_SECONDS:
                self._earlier.append(self._offset)
            elif step > LONGEST_STEP_SECONDS and not self._is_a_return(offset):
                raise ServiceError(
                    f"The authority's clock has jumped {step:,.0f} seconds ahead, so it will not "
                    "act. Correct the clock, or restart the service if the new time is right."
                )
            self._offset = offset
            return now

    def steady(self) -> float:
        return self._clock.steady()

    def _is_a_return(self, offset: float) -> bool:
        return any(abs(offset - earlier) <= LONGEST_STEP_SECONDS for earlier in self._earlier)
