"""A bounded pool of low-priority processes, for work that would hold up leases."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from keyservice._server._process import WorkerProcess
from timemark._shared import ServiceError


class BusyError(ServiceError):
    def __init__(self) -> None:
        super().__init__("All its workers are busy. Try again shortly.")


class Task:
    outcome: Future[Any]

    def __init__(self) -> None:
        self.progress = (0, 0)
        self.cancelled = threading.Event()

    def note_progress(self, done: int, total: int) -> None:
        self.progress = done, total

    def cancel(self) -> None:
        self.cancelled.set()
        self.outcome.cancel()


class Pool:
    def __init__(
        self,
        start_worker: Callable[[], WorkerProcess],
        *,
        workers: int,
        queue: int,
        patience: float,
        reuse: bool = True,
    ) -> None:
        """Workers start on demand. `patience` is the longest that a job may be silent."""
        self._start_worker = start_worker
        self._capacity = workers + queue
        self._patience = patience
        self._reuse = reuse
        self._threads = ThreadPoolExecutor(workers, "timemark-pool")
        self._idle: list[WorkerProcess] = []
        self._tasks: set[Task] = set()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """The tasks that run or wait."""
        return len(self._tasks)

    def submit(self, job: Callable[..., object], *arguments: object) -> Task:
        """A worker calls `job(server, *arguments)`. `BusyError` at once if there is no room."""
        task = Task()
        with self._lock:
            if len(self._tasks) >= self._capacity:
                raise BusyError
            task.outcome = self._threads.submit(self._run, task, job, arguments)
            self._tasks.add(task)
        task.outcome.add_done_callback(lambda _: self._tasks.discard(task))
        return task

    def close(self) -> None:
        with self._lock:
            self._capacity = 0
        for task in self._tasks.copy():
            task.cancel()
        self._threads.shutdown()
        while self._idle:
            self._idle.pop().end()

    def _run(self, task: Task, job: Callable[..., object], arguments: tuple[object, ...]) -> object:
        worker = self._take_idle() or self._start_worker()
        try:
            return worker.run(
                job,
                arguments,
                progress=task.note_progress,
                cancelled=task.cancelled,
                patience=self._patience,
            )
        finally:
            if self._reuse and worker.is_alive:
                self._idle.append(worker)
            else:
                worker.end()

    def _take_idle(self) -> WorkerProcess | None:
        with self._lock:
            while self._idle:
                if (worker := self._idle.pop()).is_alive:
                    return worker
                worker.end()
        return None
