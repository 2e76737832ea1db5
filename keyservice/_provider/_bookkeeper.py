"""What follows from generated tokens but need not hold up a step: receipts, outcomes, metrics."""

import threading
from collections import deque
from contextlib import suppress

from keyservice._provider import _metrics as metrics
from keyservice._provider._generation import Generation, Stretch, Weight
from keyservice._provider._keyring import KeyRing
from keyservice._provider._outbox import Outbox
from keyservice._provider._outlook import Outlook
from keyservice._scribe import Order, Result, Scribe, ScribeProcess, Stage
from keyservice._shared import log
from timemark._mark import Deployment

_STREAM_SECONDS = 1.5
# An engine need not say when a text ends. One that is silent this long gets all its receipts,
# and after the longer time its outcome; if it then goes on, it gets further receipts.
_QUIET_SECONDS = 2
_ENDED_SECONDS = 15
# For a text that its caller seems done with.
_REST_SECONDS = 1
_PAUSE = 0.4
# Past this backlog the engine's thread helps out, so that memory stays bounded.
_LONGEST_BACKLOG = 1000

_Task = tuple[Generation, Stretch, Stage, bool]
"""The last says whether to weigh the stretch."""


class Bookkeeper:
    def __init__(
        self,
        deployment: Deployment,
        keys: KeyRing,
        outbox: Outbox,
        *,
        is_tagged: bool,
        offload: bool,
    ) -> None:
        self._deployment = deployment
        self._keys = keys
        self._outbox = outbox
        self._is_tagged = is_tagged
        self._scribe = ScribeProcess(deployment) if offload else Scribe(deployment)
        self.open: set[Generation] = set()
        self._ended: deque[tuple[Generation, Stretch | None, bool]] = deque()
        self._busy = threading.RLock()

    def end_stretch(self, generation: Generation, *, is_last: bool) -> None:
        stretch, generation.stretch = generation.stretch, None
        if is_last:
            self.open.discard(generation)
        elif stretch:
            stretch.end = len(generation.tokens)
        self._ended.append((generation, stretch, is_last))
        if len(self._ended) > _LONGEST_BACKLOG:
            self.tend()

    def tend(self, *, everything: bool = False) -> float:
        """`everything` treats each open text as quiet."""
        with self._busy:
            tasks: list[_Task] = []
            over: list[Generation] = []
            for _ in range(len(self._ended)):
                generation, stretch, is_last = self._ended.popleft()
                if stretch:
                    progress = len(generation.tokens), generation.pick, True
                    if stretch.written != progress or not generation.is_counted:
                        stage = Stage.FINISHED if is_last else Stage.PAUSED
                        tasks.append((generation, stretch, stage, True))
                    # A text that the reader got only a part of goes on under the same key.
                    if not (generation.original and generation.original.stretch is stretch):
                        tasks.append((generation, stretch, Stage.FORGOTTEN, False))
                over += [generation] * is_last
            now, running = self._keys.now(), self.open.copy()
            for generation in running:
                over += [generation] * self._tend_open(generation, now, everything, tasks)
            self._fill(tasks)
            roles = [_all_roles(generation) for generation in over]
            news = [*map(_uncounted, running), *map(_uncounted, over, roles)]
            metrics.count_tokens(b"".join(news))
            for generation, its_roles in zip(over, roles, strict=True):
                self._count_text(generation, its_roles)
        return _PAUSE

    def close(self) -> None:
        if isinstance(self._scribe, ScribeProcess):
            self._scribe.close()

    def _tend_open(
        self, generation: Generation, now: float, everything: bool, tasks: list[_Task]
    ) -> bool:
        """Adds what is due to `tasks`. Returns whether the text seems to have ended."""
        stretch, silence = generation.stretch, now - generation.touched_at
        if stretch is None:
            if has_ended := silence >= _ENDED_SECONDS or generation.rests_at == len(
                generation.tokens
            ):
                self.open.discard(generation)
            return has_ended
        length, has_expired = len(generation.tokens), now >= stretch.lease.hold_end
        is_over = generation.rests_at == length and (everything or silence >= _REST_SECONDS)
        seems_over = is_over or silence >= _ENDED_SECONDS or has_expired
        weigh = seems_over and not generation.is_counted and bool(length or generation.pick)
        if is_over or everything or silence >= _QUIET_SECONDS or now >= stretch.usable_until:
            if weigh or stretch.written != (length, generation.pick, is_over):
                stretch.written = length, generation.pick, is_over
                tasks.append(
                    (generation, stretch, Stage.FINISHED if is_over else Stage.PAUSED, weigh)
                )
        elif length > stretch.streamed and now - stretch.streamed_at >= _STREAM_SECONDS:
            stretch.streamed, stretch.streamed_at = length, now
            tasks.append((generation, stretch, Stage.GROWING, False))
        if has_expired:
            tasks.append((generation, stretch, Stage.FORGOTTEN, False))
            self.open.discard(generation)
            if generation.stretch is stretch:
                generation.stretch = None
        return seems_over and not generation.is_counted

    def _fill(self, tasks: list[_Task]) -> None:
        try:
            orders = [self._order(*task) for task in tasks]
            results = self._scribe.fill(orders) if tasks else []
        except (OSError, EOFError):
            log.warning("TimeMark's receipt process is gone. The engine's own does its work now.")
            with suppress(OSError):
                self.close()
            self._scribe = Scribe(self._deployment)
            orders = [self._order(*task) for task in tasks]
            results = self._scribe.fill(orders)
        for (generation, stretch, _, _), order, result in zip(tasks, orders, results, strict=True):
            if result.receipts:
                self._outbox.add(stretch.lease, result.receipts)
            if result.fault:
                metrics.RECEIPT_FAILURES.inc()
                log.error("TimeMark could not write all the receipts of a text: %s", result.fault)
            if order.weigh:
                _note_weight(generation, order, result)

    def _order(self, generation: Generation, stretch: Stretch, stage: Stage, weigh: bool) -> Order:
        key = stretch.lease.key
        if stage is Stage.FORGOTTEN:
            stretch.known_to = None
            return Order(stretch=stretch.number, stage=stage, key=key)
        is_new, stretch.known_to = stretch.known_to is not self._scribe, self._scribe
        tokens, foreseen = generation.snapshot()
        return Order(
            stretch=stretch.number,
            stage=stage,
            key=key,
            payload=None if generation.greedy else stretch.secret.payload,
            receipt_format=2 if stretch.lease.tag_key else 1,
            is_tagged=self._is_tagged,
            prompt=generation.prompt if is_new else (),
            stop_strings=generation.stop_strings,
            tokens=tokens[: stretch.end],
            foreseen=foreseen.tokens if stretch.end is None else (),
            start=stretch.start,
            follows_a_key=stretch.follows_a_key,
            weigh=weigh,
        )

    def _count_text(self, generation: Generation, roles: bytes) -> None:
        if roles and not generation.is_counted:
            generation.is_counted = True
            outlook = Outlook.of(generation)
            metrics.TEXTS.labels(outlook.outcome).inc()
            metrics.ANSWERS.labels(outlook.datable_by).inc()
            if outlook.evidence_bits is not None:
                metrics.count_marked_text(self._deployment.profile, roles, outlook.evidence_bits)


def _note_weight(generation: Generation, order: Order, result: Result) -> None:
    end = len(order.tokens) + len(order.foreseen)
    generation.answer_start = result.answer_start
    generation.weights = [*generation.weights, Weight(end, result.evidence_bits, result.own_words)]


def _all_roles(generation: Generation) -> bytes:
    _, foreseen = generation.snapshot()
    return bytes(generation.roles) + bytes(foreseen.roles)


def _uncounted(generation: Generation, roles: bytes | None = None) -> bytes:
    news = bytes((generation.roles if roles is None else roles)[generation.tokens_counted :])
    generation.tokens_counted += len(news)
    return news
