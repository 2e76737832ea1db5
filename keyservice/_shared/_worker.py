"""A background thread that does one chore over and over, and the pauses after a failure."""

import logging
import random
import threading
from collections.abc import Callable

log = logging.getLogger("timemark")


class Worker:
    def __init__(self, name: str, chore: Callable[[], float]) -> None:
        """`chore` returns the seconds until it is due again."""
        self._chore = chore
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"timemark-{name}", daemon=True)
        self._thread.start()

    @property
    def is_current(self) -> bool:
        return threading.current_thread() is self._thread

    def stop(self, patience: float = 5) -> None:
        self._stopped.set()
        self._thread.join(patience)

    def _run(self) -> None:
        pause = 0.0
        while not self._stopped.wait(pause):
            try:
                pause = self._chore()
            except Exception:
                # If this thread died, marking or sealing would stop without a word.
                log.exception("%s failed and will try again", self._thread.name)
                pause = 1.0


def back_off(failures: int) -> float:
    """Doubles from a tenth of a second to four, spread so that clients do not march in step."""
    return min(0.1 * 2.0 ** min(failures - 1, 6), 4.0) * random.uniform(0.5, 1)
