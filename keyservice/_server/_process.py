"""The server's end of one worker process."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from keyservice._authority import Authority
from keyservice._server._faults import InternalError
from keyservice._shared import Settings, decode_error, encode_error, log
from timemark._mark import Progress
from timemark._shared import ServiceError, TimeMarkError

_NICENESS = 10
_POLL_SECONDS = 0.1
_PROGRAM = "from keyservice._server._child import main; main()"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


class WorkerDiedError(ServiceError):
    def __init__(self) -> None:
        super().__init__(
            "A worker process died, perhaps for lack of memory. Try again, or narrow the search."
        )


class WorkerProcess:
    def __init__(self, authority: Authority, settings: Settings) -> None:
        clock, store = authority.ledger.clock, authority.store
        self._lent: dict[str, Callable[..., object]] = {
            "now": clock.now,
            "steady": clock.steady,
            "mac": store.mac,
            "sign": store.sign,
        }
        environment = {k: v for k, v in os.environ.items() if not k.startswith("TIMEMARK_")}
        try:
            self._pipe, theirs = multiprocessing.Pipe()
            with theirs:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM, str(theirs.fileno())],
                    pass_fds=[theirs.fileno()],
                    env=environment | _ONE_THREAD,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    # A panic in the tokenizers library can quote the text.
                    stderr=subprocess.DEVNULL,
                    # Out of Ctrl-C's reach. In a session of its own, its niceness would not count.
                    process_group=0,
                )
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)
            where = Settings(home=settings.home, database_url=settings.database_url)
            self._pipe.send((where, store.kind))
        except OSError as error:
            raise ServiceError(f"Cannot start a worker process: {error.strerror}.") from None

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(
        self,
        job: Callable[..., object],
        arguments: tuple[object, ...],
        *,
        progress: Progress,
        cancelled: threading.Event,
        patience: float,
    ) -> Any:
        """The process is ended if the job is cancelled, or silent for `patience` seconds."""
        try:
            self._pipe.send((job, arguments))
            while True:
                match self._receive(cancelled, patience):
                    case "progress", done, total:
                        progress(done, total)
                    case "borrow", name, values:
                        self._pipe.send(self._lend(name, values))
                    case "result", result:
                        return result
                    case "error", error:
                        raise decode_error(error)
                    case "fault", where:
                        log.error("A worker failed: %s", where)
                        self.end()
                        raise InternalError
        except (EOFError, OSError):
            self.end()
            raise WorkerDiedError from None

    def end(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        self._process.wait()
        self._pipe.close()

    def _receive(self, cancelled: threading.Event, patience: float) -> Any:
        deadline = time.monotonic() + patience
        while not cancelled.is_set() and time.monotonic() < deadline:
            if self._pipe.poll(_POLL_SECONDS):
                return self._pipe.recv()
        self.end()
        raise ServiceError(
            "The work was called off. Try again."
            if cancelled.is_set()
            else f"The work made no progress for {patience:g} seconds. Try again later."
        )

    def _lend(self, name: str, arguments: tuple[object, ...]) -> tuple[object, object]:
        try:
            return None, self._lent[name](*arguments)
        except TimeMarkError as error:
            return encode_error(error), None
