"""Notice a wall clock that leaps, before anything is done by it."""

import threading

from keyservice._shared import Clock
from timemark._shared import ServiceError

LONGEST_STEP_SECONDS = 30


class GuardedClock:
    """Tells no time while the wall clock is far from where the steady clock puts it.

    Waiting does not mend a step back: the clock would catch up with the database's floor, and
    then take receipts for windows whose hold has really ended.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._offset = clock.now() - clock.steady()

    def now(self) -> float:
        with self._lock:
            now = self._clock.now()
            offset = now - self._clock.steady()
            if abs(step := offset - self._offset) > LONGEST_STEP_SECONDS:
                raise ServiceError(
                    f"The authority's clock has jumped {abs(step):,.0f} seconds "
                    f"{'ahead' if step > 0 else 'back'}, so it will not act. Correct the clock, "
                    "or restart the service if the new time is right."
                )
            self._offset = offset
            return now

    def steady(self) -> float:
        return self._clock.steady()
