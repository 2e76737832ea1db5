"""The provider's side of TimeMark, which every adapter drives in the same way.

generation = marker.begin(prompt=token_ids)
for each step:
    candidates = marker.draw(logits)                        # on the device
    generation.commit(token)                                # each token that became output
    tokens = marker.choose(candidates.cpu().numpy(), [generation])
    leave_only(logits, tokens)
marker.finish(generation)                                   # if the engine says when
"""

import copy
import math
import multiprocessing.util
import os
import threading
import time
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from keyservice._client import connect
from keyservice._provider import _metrics as metrics
from keyservice._provider._bookkeeper import Bookkeeper
from keyservice._provider._generation import Generation, Stretch
from keyservice._provider._keyring import KeyRing
from keyservice._provider._outbox import Outbox
from keyservice._shared import SYSTEM_CLOCK, Clock, ProviderService, Settings, Worker, log
from timemark._mark import Candidates, Deployment, Role, Secret, profile_of
from timemark._sampling import NO_TOKEN, Shaping, draw_candidates
from timemark._shared import ServiceError
from timemark._text import normalise_tokenizer

_SECONDS_BETWEEN_WARNINGS = 10


class EngineMarker:
    """Safe for several threads, if each generation is driven by one at a time."""

    def __init__(
        self,
        tokenizer_json: str,
        settings: Settings,
        *,
        service: ProviderService | None = None,
        clock: Clock = SYSTEM_CLOCK,
        rng: np.random.Generator | None = None,
        background: bool = True,
        offload: bool = False,
    ) -> None:
        """Raises unless it gets a key. `offload` writes receipts in a child process. The other
        keyword arguments make tests repeatable."""
        self.settings = settings
        self.deployment = Deployment(settings.profile, normalise_tokenizer(tokenizer_json))
        self._profile = profile_of(self.deployment)
        if settings.profile == "robust":
            _ = self.deployment.vocabulary.classes  # built now, not during the first step
        self._service = service or connect(settings, create=True, clock=clock)
        self._keys = KeyRing(self._service, self.deployment, clock, on_demand=not settings.url)
        self._seeded_rng = rng
        self._background = background
        self._offload = offload
        self._warned_at = -math.inf
        self._start()

    def _start(self) -> None:
        """Threads, queues and random numbers belong to one process; a fork gets its own."""
        self._rng = self._seeded_rng or np.random.default_rng()
        self._outbox = Outbox(self._service, self.deployment.id, self._keys.now)
        self._books = Bookkeeper(
            self.deployment,
            self._keys,
            self._outbox,
            is_tagged=self.settings.records,
            offload=self._offload,
        )
        self._step = threading.local()
        self._workers: list[Worker] = []
        self._process = os.getpid()
        if self._background:
            chores = {"keys": self._keys.tend, "books": self._books.tend, "send": self._outbox.send}
            self._workers = [Worker(name, chore) for name, chore in chores.items()]
            # Unlike atexit, this also runs in a process that multiprocessing started.
            self._at_exit = multiprocessing.util.Finalize(None, self._shut_down, exitpriority=10)

    def _adopt(self) -> None:
        if self._process != os.getpid():
            self._keys.renew_if_due()
            self._start()

    @property
    def has_key(self) -> bool:
        return self._keys.current() is not None

    @property
    def keeps_records(self) -> bool:
        return self.settings.records and not self._keys.is_of_release_1

    def now(self) -> float:
        """By the authority's clock."""
        return self._keys.now()

    def begin(
        self,
        *,
        prompt: Sequence[int] | str = (),
        stop_strings: Sequence[str] = (),
        greedy: bool = False,
    ) -> Generation:
        """Start a text. A greedy one gets receipts but no mark. `ServiceError` if it is refused."""
        self._adopt()
        generation = Generation(
            self.deployment, self._touch, prompt=prompt, stop_strings=stop_strings, greedy=greedy
        )
        if (
            not (self._stretch(generation, self.now()) or greedy)
            and self.settings.on_outage == "refuse"
        ):
            raise ServiceError(
                "TimeMark has no key for the current window, and is set to refuse requests rather "
                "than leave them unmarked. Try again when the key service is back."
            )
        return generation

    def draw(self, logits: Tensor, shaping: Shaping | None = None) -> Tensor:
        self._step.started_at = time.perf_counter()
        count, strength = self._profile.candidates, self.settings.strength
        return draw_candidates(logits, shaping, count=count, strength=strength, rng=self._rng)

    def choose(self, candidates: Candidates, generations: Sequence[Generation | None]) -> list[int]:
        """Each row's token, or `NO_TOKEN` for a row that is None, greedy or no distribution.

        A greedy row's first candidate must be its likeliest token. This may be called again for
        the same position: only `commit` moves a text on.
        """
        now = self._keys.now()
        tokens: list[int] = candidates[:, 0].tolist()
        keyed: list[tuple[int, Generation, Secret]] = []
        for row, generation in enumerate(generations):
            if generation:
                generation.touched_at = now
                self._books.open.add(generation)
            if generation is None or tokens[row] == NO_TOKEN:
                tokens[row] = NO_TOKEN
            elif generation.greedy:
                generation.expect(tokens[row])
                tokens[row] = NO_TOKEN
            elif stretch := self._stretch(generation, now):
                keyed.append((row, generation, stretch.secret))
            else:
                generation.foresee((tokens[row],), (Role.NO_KEY,))
                self._warn_of_outage(now)
        if keyed:
            rows, marked, secrets = zip(*keyed, strict=True)
            cursors = [generation.cursor for generation in marked]
            picks = self._profile.pick(
                self.deployment, candidates[list(rows)], cursors, secrets, self._rng
            )
            for row, generation, token, role in zip(rows, marked, *picks, strict=True):
                tokens[row] = token
                generation.foresee((token,), (role,))
        if started_at := self._step.__dict__.pop("started_at", None):
            metrics.STEP_SECONDS.observe(time.perf_counter() - started_at)
        return tokens

    def stretch_of(self, generation: Generation) -> Stretch | None:
        """For an adapter that picks by itself: the key and payload of the text's next token."""
        if (stretch := self._touch(generation)) is None:
            self._warn_of_outage(generation.touched_at)
        return stretch

    def finish(self, generation: Generation) -> None:
        """The text will not go on. Its receipts and outcome follow in the background."""
        self._books.end_stretch(generation, is_last=True)

    def rest(self, generation: Generation) -> None:
        """The text is likely over, but its caller may yet go on with it."""
        generation.rests_at = len(generation.tokens)

    def finish_here(self, generation: Generation) -> None:
        """The reader's text ends here, but the engine may run on. Whatever follows is still
        marked, and has no part in the outcome."""
        delivered = copy.copy(generation)
        delivered.tokens, delivered.roles = generation.tokens[:], generation.roles[:]
        delivered.pick = None
        delivered.tokens_counted = len(delivered.roles)  # the original counts them
        delivered.original, generation.is_counted = generation, True
        self.finish(delivered)

    def tend(self) -> None:
        """Do once, in this thread, what the background threads do."""
        self._keys.tend()
        self._books.tend()
        self._outbox.send()

    def flush(self) -> None:
        """Weigh the finished texts, and send the receipts of all, before returning."""
        # A finaliser can call this at any point, also in a thread that holds our locks.
        if any(worker.is_current for worker in self._workers) or vars(self._step).get("flushes"):
            return
        self._adopt()
        self._step.flushes = True
        try:
            self._books.tend(everything=True)
            self._outbox.send()
        finally:
            self._step.flushes = False

    def close(self) -> None:
        self._at_exit() if self._background else self._shut_down()

    def _shut_down(self) -> None:
        for worker in self._workers:
            worker.stop()
        for generation in self._books.open.copy():
            self.finish(generation)
        self._books.tend()
        self._books.close()
        self._outbox.close()

    def _touch(self, generation: Generation) -> Stretch | None:
        now = generation.touched_at = self._keys.now()
        self._books.open.add(generation)
        return self._stretch(generation, now)

    def _stretch(self, generation: Generation, now: float) -> Stretch | None:
        """The text keeps its key while that may be used, and then takes the current one."""
        stretch = generation.stretch
        if stretch and now < stretch.usable_until:
            return stretch
        if stretch:
            self._books.end_stretch(generation, is_last=False)
        if (lease := self._keys.current()) is None:
            return None
        secret = Secret.draw(lease.key, self._seeded_rng)
        stretch = generation.stretch = Stretch(
            lease, secret, len(generation.tokens), follows_a_key=stretch is not None
        )
        stretch.streamed_at = now
        generation.touched_at = now
        self._books.open.add(generation)
        return stretch

    def _warn_of_outage(self, now: float) -> None:
        if now - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = now
            log.warning("TimeMark has no key for the current window: output is going out unmarked")
