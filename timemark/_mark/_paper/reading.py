"""The paper's decoder: majority vote on Stage II, bounded-distance decoding, a Stage I check."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from timemark._mark._codebook import CODE_BITS, CORRECTABLE_ERRORS, nearest
from timemark._mark._deployment import Deployment
from timemark._mark._keys import KeyList
from timemark._mark._paper.scheme import (
    LENGTH,
    MATCHES_NEEDED,
    STAGE_ONE_TOKENS,
    PaperCursor,
    is_green,
    keying,
)
from timemark._mark._prf import Domain, evaluate_all, evaluate_keys, make_blocks
from timemark._mark._reading import Lead, Mark, Plan, Subject, fingerprint_of
from timemark._mark._statistics import Floats, log_binomial_tail
from timemark._shared import Span, WindowKey
from timemark._text import unify_line_ends

_KEYS_AT_ONCE = 128
# A key's vote takes as long as this many positions of the other profile.
_KEY_COST = 5000
# Marked tokens match well above this rate, and other text below it.
_MATCH_RATE_BETWEEN = 0.6
_END_OF_TEXT_BONUS = 5


class PaperReading:
    needed = LENGTH

    def __init__(self, deployment: Deployment, subject: Subject) -> None:
        vocabulary = deployment.vocabulary
        if isinstance(subject, str):
            text = unify_line_ends(subject)
            token_ids, offsets = vocabulary.encode(text.text)
            self._ends = text.origin[np.minimum(offsets[:, 1], len(text.text))]
        else:
            token_ids, self._ends = subject, vocabulary.offsets(subject)[:, 1]
        cursor = PaperCursor()
        prefix_ids = []
        for token_id in token_ids:
            prefix_ids.append(cursor.prefix_id)
            cursor.advance(token_id)
        self._prefix_ids = np.array(prefix_ids, np.uint64)
        self._token_ids = np.array(token_ids, np.uint64)
        self.size = len(token_ids)
        self.cost = _KEY_COST if self.size >= STAGE_ONE_TOKENS + CODE_BITS else 0

    @property
    def fingerprint(self) -> bytes:
        return fingerprint_of(self._token_ids, self._ends)

    def whole(self) -> Span:
        return 0, min(self.size, STAGE_ONE_TOKENS)

    def matches(self, key: WindowKey, payload: int, positions: Span) -> NDArray[np.bool_]:
        part = np.arange(*positions)
        tweaks, wants_green = keying(part, payload)
        blocks = make_blocks(self._prefix_ids[part], self._token_ids[part], tweaks)
        matches: NDArray[np.bool_] = (
            is_green(evaluate_all([key.cipher()], blocks)[0]) == wants_green
        )
        return matches

    def log_chance(self, key: WindowKey, payload: int, positions: Span) -> float:
        # One payload is tried per key, and Stage II, which names it, is independent of Stage I.
        if positions != self.whole() or not self.cost:
            return 0.0
        return log_binomial_tail(STAGE_ONE_TOKENS, int(self.matches(key, payload, positions).sum()))

    def vote(self, keys: Iterable[WindowKey]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For each key, the payload nearest to the majority vote, and its bit errors."""
        part = np.arange(STAGE_ONE_TOKENS, min(self.size, LENGTH))
        blocks = make_blocks(
            self._prefix_ids[part], self._token_ids[part], Domain.PAPER_STAGE_TWO.tweak()
        )
        green = is_green(evaluate_keys(KeyList.of(keys), blocks))
        carries = (part[:, None] % CODE_BITS == np.arange(CODE_BITS)).astype(np.float32)
        return nearest(2 * (green.astype(np.float32) @ carries) > carries.sum(axis=0))

    def scan(self, keys: Iterable[WindowKey], plan: Plan) -> tuple[list[Lead], Floats]:
        keys = KeyList.of(keys)
        leads: list[Lead] = []
        best = np.zeros(len(keys))
        if not self.cost:
            return leads, best
        for first_key in range(0, len(keys), _KEYS_AT_ONCE):
            payloads, errors = self.vote(keys.part(slice(first_key, first_key + _KEYS_AT_ONCE)))
            for row in np.flatnonzero(errors <= CORRECTABLE_ERRORS).tolist():
                index, payload = first_key + row, int(payloads[row])
                best[index] = self.log_chance(keys[index], payload, self.whole())
                if self.matches(keys[index], payload, self.whole()).sum() >= MATCHES_NEEDED:
                    leads.append(Lead(index, keys[index], payload, self.whole()))
        return leads, best

    def conclude(self, leads: Sequence[Lead], plan: Plan) -> list[Mark]:
        marks = []
        for lead in leads:
            log_bound = self.log_chance(lead.key, lead.payload, self.whole()) + math.log(plan.keys)
            if log_bound <= plan.log_max_error:
                spans = [(0, self._end_of_mark(lead))]
                marks.append(
                    Mark(lead.index, lead.key, lead.payload, self.whole(), log_bound, spans)
                )
        return marks

    def _end_of_mark(self, lead: Lead) -> int:
        matches = self.matches(lead.key, lead.payload, (0, self.size))
        lead_over_chance = np.cumsum(matches - _MATCH_RATE_BETWEEN)
        lead_over_chance[-1] += _END_OF_TEXT_BONUS
        return int(self._ends[lead_over_chance.argmax()])
