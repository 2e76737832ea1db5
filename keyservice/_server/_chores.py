"""What every replica does in the background: check its parts, seal windows, time-stamp seals."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from keyservice._authority import (
    Authority,
    DatabaseError,
    HaltedError,
    check_not_behind,
    count_receipts,
    find_window,
    oldest_open_window,
    seal_due_windows,
    summarise_receipts,
    update_calendar,
)
from keyservice._server import _jobs as jobs
from keyservice._server._history_guard import HistoryGuard
from keyservice._server._metrics import Metrics
from keyservice._server._pool import Pool
from keyservice._server._timestamps import oldest_unstamped_seal, stamp_seals
from keyservice._shared import Worker, describe_fault, log
from timemark._evidence import statement_digest
from timemark._shared import ServiceError, TimeMarkError

_CHECK_PAUSE = 1.0
_SEAL_PAUSE = 0.5
_SLOW_PAUSE = 5.0
_FAULT_SECONDS = 5
# A part that hangs is as bad as one that fails.
_FRESH_SECONDS = 15
_SEALS_PER_ROUND = 50
# A tree of this many takes a few milliseconds. Larger ones would hold up leases.
_MOST_RECEIPTS_IN_PROCESS = 1000


class Chore:
    """Runs over and over, and logs when it starts and stops failing."""

    def __init__(self, name: str, work: Callable[[], object], pause: float, metrics: Metrics):
        self.name = name
        self._work = work
        self._pause = pause
        self._failures = metrics.failures.labels(name)
        self._succeeded_at = -math.inf
        self._is_failing = False

    def is_well(self) -> bool:
        return not self._is_failing and time.monotonic() - self._succeeded_at < _FRESH_SECONDS

    def __call__(self) -> float:
        try:
            self._work()
        except Exception as error:
            self._failures.inc()
            if not self._is_failing:
                cause = error if isinstance(error, TimeMarkError) else describe_fault(error)
                log.error("%s failed: %s", self.name, cause)
            self._is_failing = True
        else:
            if self._is_failing:
                log.warning("%s works again", self.name)
            self._succeeded_at, self._is_failing = time.monotonic(), False
        return self._pause


class Chores:
    def __init__(
        self,
        authority: Authority,
        history: HistoryGuard,
        trees: Pool,
        metrics: Metrics,
        timestamp_url: str | None,
    ) -> None:
        self._authority = authority
        self._history = history
        self._trees = trees
        self._metrics = metrics
        self._timestamp_url = timestamp_url
        self._floor = 0
        self._database_fault = DatabaseError("none"), -math.inf
        self._threads: list[Worker] = []
        checks = {
            "key_store": self._check_key_store,
            "database": self._check_database,
            "clock": self._check_clock,
            "history": self._check_history,
        }
        self.checks = [Chore(name, work, _CHECK_PAUSE, metrics) for name, work in checks.items()]
        for check in self.checks:
            metrics.checks[check.name].set_function(check.is_well)
        self._duties = [
            Chore("sealing", self._seal, _SEAL_PAUSE, metrics),
            Chore(
                "calendar", partial(update_calendar, authority, one_step=True), _SLOW_PAUSE, metrics
            ),
        ]
        if timestamp_url:
            stamp = partial(self._stamp, timestamp_url)
            self._duties.append(Chore("time_stamping", stamp, _SLOW_PAUSE, metrics))

    def note_database_fault(self, error: DatabaseError) -> None:
        """On a full disk, the probe may fit where a new row does not."""
        self._database_fault = error, time.monotonic()

    def start(self) -> None:
        # Once now, so that the first answer of /readyz is true.
        for check in self.checks:
            check()
        self._threads = [Worker(chore.name, chore) for chore in (*self.checks, *self._duties)]

    def stop(self) -> None:
        for thread in self._threads:
            thread.stop()

    def _check_key_store(self) -> None:
        self._authority.sign_even_if_halted(statement_digest("probe", None))

    def _check_database(self) -> None:
        authority, metrics = self._authority, self._metrics
        with authority.database.read() as connection:
            self._floor = authority.ledger.state(connection)["clock_floor"]
            unsealed = oldest_open_window(connection)
            unstamped = oldest_unstamped_seal(connection) if self._timestamp_url else None
        # A clock that tells no time is for the clock's check to report.
        with suppress(ServiceError):
            now = authority.ledger.clock.now()
            metrics.seal_delay.set(max(0, now - authority.hold_end(unsealed)) if unsealed else 0)
            metrics.stamp_delay.set(max(0, now - unstamped) if unstamped else 0)
        authority.ledger.probe()
        error, at = self._database_fault
        if time.monotonic() - at < _FAULT_SECONDS:
            raise error.with_traceback(None)

    def _check_clock(self) -> None:
        floor = self._floor
        check_not_behind(self._authority.ledger.clock.now(), floor)

    def _check_history(self) -> None:
        try:
            self._history.check()
        except HaltedError:
            raise
        except ServiceError:
            return  # The other checks say which part is away.

    def _seal(self) -> None:
        if self._history.has_settled:
            self._metrics.seals.inc(
                seal_due_windows(self._authority, _SEALS_PER_ROUND, self._summarise)
            )

    def _stamp(self, url: str) -> None:
        if (ahead := stamp_seals(self._authority, url)) is not None:
            self._metrics.clock_offset.set(ahead)

    def _summarise(self, authority: Authority, key_commitment: str) -> dict[str, Any]:
        with authority.database.read() as connection:
            window = find_window(connection, key_commitment)
            receipts = count_receipts(authority, connection, window.id) if window else 0
        if receipts <= _MOST_RECEIPTS_IN_PROCESS:
            return summarise_receipts(authority, key_commitment)
        return dict(self._trees.submit(jobs.summarise, key_commitment).outcome.result())
