"""Everything that one running server holds."""

from functools import lru_cache, partial
from typing import Annotated

from fastapi import Depends, Request

from keyservice._authority import DatabaseError, dated_checkpoint, open_authority
from keyservice._server._chores import Chores
from keyservice._server._clock_guard import GuardedClock
from keyservice._server._history_guard import HistoryGuard
from keyservice._server._limits import Limits
from keyservice._server._metrics import Metrics
from keyservice._server._pool import Pool
from keyservice._server._process import WorkerProcess
from keyservice._shared import Clock, RateLimiter, Settings, log
from timemark._shared import TimeMarkError

_SILENCE_SECONDS = 600
_TRIAL_SECONDS = 120
_WAITING_TRIALS = 15
_LOG_LINES_A_SECOND = 0.1


class Replica:
    def __init__(self, settings: Settings, limits: Limits, clock: Clock) -> None:
        self.settings = settings
        self.authority = open_authority(settings, clock=GuardedClock(clock))
        self.metrics = Metrics()
        self.provider_rate = RateLimiter(limits.provider_rate)
        self.search_rate = RateLimiter(limits.search_rate)
        self.public_rate = RateLimiter(limits.public_rate)
        self._log_rate = RateLimiter(_LOG_LINES_A_SECOND)
        # One signature a second at most, so that the public cannot keep the key store busy.
        self.dated_checkpoint = lru_cache(2)(partial(dated_checkpoint, self.authority))

        # Apart, so that searches can keep no provider from starting and no window from its seal.
        pool = partial(Pool, partial(WorkerProcess, self.authority, settings))
        self.searches = pool(
            workers=limits.search_workers, queue=limits.search_queue, patience=_SILENCE_SECONDS
        )
        self.trials = pool(workers=1, queue=_WAITING_TRIALS, patience=_TRIAL_SECONDS, reuse=False)
        self._trees = pool(workers=1, queue=1, patience=_SILENCE_SECONDS)

        self.metrics.searches.set_function(self.searches.__len__)
        self.history = HistoryGuard(self.authority, limits.settling_seconds)
        self.chores = Chores(
            self.authority, self.history, self._trees, self.metrics, settings.timestamp_url
        )

    def note_failure(self, route: str, error: TimeMarkError) -> None:
        """The operator hears of it too, and not only the caller."""
        if isinstance(error, DatabaseError):
            self.chores.note_database_fault(error)
        if not self._log_rate.wait_for((route, type(error).__name__)):
            log.error("A request to %s failed: %s", route, error)

    def close(self) -> None:
        for pool in (self.searches, self.trials, self._trees):
            pool.close()
        self.chores.stop()
        self.authority.close()


async def _replica_of(request: Request) -> Replica:
    replica: Replica = request.app.state.replica
    return replica


ThisReplica = Annotated[Replica, Depends(_replica_of)]
