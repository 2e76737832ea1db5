"""Keeps a fault in marking from the engine, which any exception would take down."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from keyservice._provider import metrics

Batch = TypeVar("Batch")
Result = TypeVar("Result")

_log = logging.getLogger("vllm.timemark")


class Leader(Generic[Batch]):
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._failures = 0

    def attempt(self, action: Callable[[Batch], Result]) -> Result | None:
        try:
            return action(self._batch)
        except Exception:
            metrics.STEP_FAILURES.inc()
            self._failures += 1
            if self._failures.bit_count() == 1:  # the 1st, 2nd, 4th, 8th …
                _log.exception("TimeMark left a step unmarked (%d so far)", self._failures)
            return None
