"""Receipts on their way to the authority: bounded, batched, and retried until the hold ends."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from keyservice._provider import _metrics as metrics
from keyservice._shared import MAX_RECEIPTS_PER_BATCH, Lease, ProviderService, back_off, log
from timemark._evidence import MAX_PASSAGES_PER_BATCH, Segment, encode_batch
from timemark._shared import InputError, TimeMarkError

CAPACITY = 2_000_000
_PAUSE = 0.5


@dataclass(repr=False)
class _Batch:
    lease: Lease
    receipts: list[Any] = field(default_factory=list)
    """Segments of chains, or receipts of format 1 if the lease has no tag key."""
    count: int = 0

    @cached_property
    def content(self) -> bytes:
        """It never changes once it has been tried, so the authority can tell a repeat."""
        receipts, self.receipts, tag_key = self.receipts, [], self.lease.tag_key
        return encode_batch(receipts, tag_key) if tag_key else b"".join(receipts)


class Outbox:
    def __init__(
        self, service: ProviderService, deployment_id: str, now: Callable[[], float]
    ) -> None:
        self._service = service
        self._deployment_id = deployment_id
        self._now = now
        self._filling: dict[Lease, _Batch] = {}
        self._closed: deque[_Batch] = deque()
        self._waiting = 0
        self._failures = 0
        self._contents = threading.Lock()
        self._sender = threading.Lock()

    def add(self, lease: Lease, receipts: Sequence[Segment] | Sequence[bytes]) -> None:
        sizes = [len(one.entries) if isinstance(one, Segment) else 1 for one in receipts]
        most = MAX_PASSAGES_PER_BATCH if lease.tag_key else MAX_RECEIPTS_PER_BATCH
        with self._contents:
            if self._waiting + sum(sizes) > CAPACITY:
                _lose(sum(sizes), "overflow", "too many are waiting for the authority")
                return
            self._waiting += sum(sizes)
            batch = self._filling.get(lease)
            for receipt, size in zip(receipts, sizes, strict=True):
                if batch is None or batch.count + size > most:
                    if batch:
                        self._closed.append(batch)
                    batch = self._filling[lease] = _Batch(lease)
                batch.receipts.append(receipt)
                batch.count += size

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
        commitment = batch.lease.key.commitment
        try:
            if batch.lease.tag_key:
                self._service.submit_chains(commitment, self._deployment_id, batch.content)
            else:
                self._service.submit_receipts(commitment, batch.content)
        except TimeMarkError as error:
            if not isinstance(error, InputError) and self._now() < batch.lease.hold_end:
                return False
            _lose(batch.count, "late", str(error))
        else:
            metrics.RECEIPTS_SENT.inc(batch.count)
        return True


def _lose(count: int, reason: str, cause: str) -> None:
    metrics.RECEIPTS_LOST.labels(reason).inc(count)
    log.warning("TimeMark lost %d receipts, so their text will not be attested: %s", count, cause)
