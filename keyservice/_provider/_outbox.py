"""Receipts on their way to the authority: bounded, batched, and retried until the hold ends."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from keyservice._provider import _metrics as metrics
from keyservice._shared import MAX_RECEIPTS_PER_BATCH, Lease, ProviderService, back_off, log
from timemark._shared import InputError, TimeMarkError

CAPACITY = 2_000_000
_PAUSE = 0.25


@dataclass
class _Batch:
    key_commitment: str
    hold_end: int
    receipts: bytearray = field(default_factory=bytearray, repr=False)
    count: int = 0


class Outbox:
    def __init__(self, service: ProviderService, now: Callable[[], float]) -> None:
        self._service = service
        self._now = now
        self._filling: dict[str, _Batch] = {}
        # A batch never changes once it has been tried, so the authority can tell a repeat.
        self._closed: deque[_Batch] = deque()
        self._waiting = 0
        self._failures = 0
        self._contents = threading.Lock()
        self._sender = threading.Lock()

    def add(self, lease: Lease, receipts: Collection[bytes]) -> None:
        commitment = lease.key.commitment
        with self._contents:
            if self._waiting + len(receipts) > CAPACITY:
                _lose(len(receipts), "overflow", "too many are waiting for the authority")
                return
            self._waiting += len(receipts)
            for receipt in receipts:
                if commitment not in self._filling:
                    self._filling[commitment] = _Batch(commitment, lease.hold_end)
                batch = self._filling[commitment]
                batch.receipts += receipt
                batch.count += 1
                if batch.count == MAX_RECEIPTS_PER_BATCH:
                    self._closed.append(self._filling.pop(commitment))

    def send(self) -> float:
        """Send all that waits, or as much as gets through. Returns how long to pause."""
        with self._sender:
            with self._contents:
                self._closed.extend(self._filling.values())
                self._filling.clear()
            while self._closed:
                if not self._deliver(self._closed[0]):
                    self._failures += 1
                    return back_off(self._failures)
                with self._contents:
                    self._waiting -= self._closed.popleft().count
            self._failures = 0
            return _PAUSE

    def close(self) -> None:
        self.send()
        if self._waiting:
            _lose(self._waiting, "exit", "the process is ending and the authority does not answer")

    def _deliver(self, batch: _Batch) -> bool:
        """Whether the batch is done with, for better or worse."""
        try:
            self._service.submit_receipts(batch.key_commitment, bytes(batch.receipts))
        except TimeMarkError as error:
            if not isinstance(error, InputError) and self._now() < batch.hold_end:
                return False
            _lose(batch.count, "late", str(error))
        else:
            metrics.RECEIPTS_SENT.inc(batch.count)
        return True


def _lose(count: int, reason: str, cause: str) -> None:
    metrics.RECEIPTS_LOST.labels(reason).inc(count)
    log.warning("TimeMark lost %d receipts, so their text will not be attested: %s", count, cause)
