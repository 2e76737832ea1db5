"""What follows from generated tokens but need not hold up a step: receipts, outcomes, metrics."""

import math
import threading
from collections import deque

from keyservice._provider import _metrics as metrics
from keyservice._provider._generation import Generation, Stretch
from keyservice._provider._keyring import KeyRing
from keyservice._provider._outbox import Outbox
from timemark._evidence import issue_receipts
from timemark._mark import DEFAULT_MAX_ERROR, Deployment, Role, read
from timemark._shared import InputError

MINUTES_IN_A_YEAR = 525_600
DATABLE_BITS = math.log2(MINUTES_IN_A_YEAR / DEFAULT_MAX_ERROR)

# An engine need not say when a text ends. One that is silent this long gets its receipts,
# and after the longer time its outcome; if it then goes on, it gets further receipts.
_QUIET_SECONDS = 2
_ENDED_SECONDS = 15
_PAUSE = 0.2
# Past this backlog the engine's thread helps out, so that memory stays bounded.
_LONGEST_BACKLOG = 1000


def outcome_of(generation: Generation) -> str:
    if generation.greedy:
        return "greedy"
    if (generation.evidence_bits or 0) >= DATABLE_BITS:
        return "datable"
    lacked_key = generation.evidence_bits is None or Role.NO_KEY in generation.roles
    return "no_key" if lacked_key else "too_little_evidence"


class Bookkeeper:
    def __init__(self, deployment: Deployment, keys: KeyRing, outbox: Outbox) -> None:
        self._deployment = deployment
        self._keys = keys
        self._outbox = outbox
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
            self._settle_ended()

    def tend(self, *, everything: bool = False) -> float:
        """`everything` treats each open text as quiet."""
        with self._busy:
            self._settle_ended()
            now = self._keys.now()
            for generation in self.open.copy():
                self._tend_open(generation, now, everything)
        return _PAUSE

    def _settle_ended(self) -> None:
        with self._busy:
            while self._ended:
                generation, stretch, is_last = self._ended.popleft()
                if stretch:
                    self._send_receipts(generation, stretch)
                    self._weigh(generation, stretch)
                if is_last:
                    self._count_text(generation)

    def _tend_open(self, generation: Generation, now: float, everything: bool) -> None:
        stretch, touched_at = generation.stretch, generation.touched_at
        self._count_tokens(generation, bytes(generation.roles))
        is_due = everything or now - touched_at >= _QUIET_SECONDS
        if stretch and (is_due or now >= stretch.usable_until):
            progress = len(generation.tokens), generation.pick
            if stretch.receipted != progress:
                stretch.receipted = progress
                self._send_receipts(generation, stretch)
        has_expired = stretch is not None and now >= stretch.lease.hold_end
        if now - touched_at >= _ENDED_SECONDS or has_expired:
            if stretch and not generation.is_counted:
                self._weigh(generation, stretch)
            self._count_text(generation)
            if stretch is None or has_expired:
                self.open.discard(generation)
                if generation.stretch is stretch:
                    generation.stretch = None

    def _send_receipts(self, generation: Generation, stretch: Stretch) -> None:
        secret = stretch.secret
        receipts = issue_receipts(secret.key, secret.payload, generation.deliveries(stretch))
        self._outbox.add(stretch.lease, receipts - stretch.receipts)
        stretch.receipts |= receipts

    def _weigh(self, generation: Generation, stretch: Stretch) -> None:
        """Score the text as a verifier will, tokenised afresh."""
        text = self._deployment.vocabulary.decode(next(generation.endings(stretch)))
        try:
            reading = read(self._deployment, text)
        except InputError:
            bits = 0.0
        else:
            secret = stretch.secret
            bits = -reading.log_chance(secret.key, secret.payload, reading.whole()) / math.log(2)
        generation.evidence_bits = max(generation.evidence_bits or 0.0, bits)

    def _count_tokens(self, generation: Generation, roles: bytes) -> None:
        if len(roles) > generation.tokens_counted:
            metrics.count_tokens(roles[generation.tokens_counted :])
            generation.tokens_counted = len(roles)

    def _count_text(self, generation: Generation) -> None:
        _, pick = generation.snapshot()
        roles = bytes(generation.roles) + bytes([pick.role] if pick else [])
        self._count_tokens(generation, roles)
        if roles and not generation.is_counted:
            generation.is_counted = True
            metrics.TEXTS.labels(outcome_of(generation)).inc()
            if generation.evidence_bits is not None:
                metrics.count_marked_text(self._deployment.profile, roles, generation.evidence_bits)
