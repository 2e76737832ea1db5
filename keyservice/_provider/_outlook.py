"""What will date a text: its mark, its record, or nothing. Judged on the answer alone."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from keyservice._provider._generation import Generation
from timemark._evidence import FEWEST_WORDS_ON_RECORD
from timemark._mark import DEFAULT_MAX_ERROR, Role

MINUTES_IN_A_YEAR = 525_600
DATABLE_BITS = math.log2(MINUTES_IN_A_YEAR / DEFAULT_MAX_ERROR)


@dataclass(frozen=True)
class Outlook:
    outcome: str
    """Of the mark."""
    evidence_bits: float | None
    own_words: int

    @classmethod
    def of(cls, generation: Generation) -> Self:
        weights = generation.weights
        of_answer = [weight for weight in weights if weight.end > generation.answer_start]
        words = max((weight.own_words for weight in of_answer), default=0)
        if generation.greedy:
            return cls("greedy", None, words)
        if not weights:
            return cls("no_key", None, words)
        bits = max((weight.evidence_bits or 0.0 for weight in of_answer), default=0.0)
        if bits >= DATABLE_BITS:
            return cls("datable", bits, words)
        lacked_key = Role.NO_KEY in generation.roles
        return cls("no_key" if lacked_key else "too_little_evidence", bits, words)

    @property
    def is_on_record(self) -> bool:
        return self.own_words >= FEWEST_WORDS_ON_RECORD

    @property
    def datable_by(self) -> Literal["mark", "record", "none"]:
        return "mark" if self.outcome == "datable" else "record" if self.is_on_record else "none"
