"""The paper's parameters, its prefix hash, and the error rates that it derives from them."""

import copy
import hashlib
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from timemark._mark._codebook import CODE_BITS, CODE_WORDS, CORRECTABLE_ERRORS
from timemark._mark._prf import Domain
from timemark._mark._statistics import log_binomial_tail
from timemark._shared import label

ALPHA = 5
DELTA = 2.5
PHI = 0.65
LENGTH = 945
STAGE_ONE_TOKENS = ALPHA * CODE_BITS
MATCHES_NEEDED = math.ceil(PHI * STAGE_ONE_TOKENS)


class PaperCursor:
    __slots__ = ("_digest", "position")

    def __init__(self) -> None:
        self._digest = hashlib.sha256(label("prefix")).digest()
        self.position = 0

    @property
    def prefix_id(self) -> int:
        return int.from_bytes(self._digest[:8], "little")

    def advance(self, token_id: int) -> None:
        self._digest = hashlib.sha256(self._digest + token_id.to_bytes(4, "little")).digest()
        self.position += 1

    def branch(self) -> Self:
        return copy.copy(self)


def keying(
    positions: NDArray[np.intp], payloads: NDArray[np.intp] | int
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For each position, its block's tweak and whether a green token is wanted there."""
    tweaks = np.where(
        positions < STAGE_ONE_TOKENS,
        Domain.PAPER_STAGE_ONE.tweak(payloads),
        Domain.PAPER_STAGE_TWO.tweak(),
    )
    return tweaks, CODE_WORDS[payloads, positions % CODE_BITS]


def is_green(values: NDArray[np.uint32]) -> NDArray[np.bool_]:
    return values >= 1 << 31


@dataclass(frozen=True)
class Theory:
    bit_correct: float
    payload_failure: float
    false_rejection: float
    false_acceptance: float


def theory(token_match: float = 1 / (1 + math.exp(-DELTA))) -> Theory:
    """The error rates for one window, if each token matches with this chance, independently."""
    votes = (LENGTH - STAGE_ONE_TOKENS) // CODE_BITS
    bit_correct = math.exp(log_binomial_tail(votes, votes // 2 + 1, token_match))
    too_many_misses = STAGE_ONE_TOKENS - MATCHES_NEEDED + 1
    return Theory(
        bit_correct,
        math.exp(log_binomial_tail(CODE_BITS, CORRECTABLE_ERRORS + 1, 1 - bit_correct)),
        math.exp(log_binomial_tail(STAGE_ONE_TOKENS, too_many_misses, 1 - token_match)),
        math.exp(log_binomial_tail(STAGE_ONE_TOKENS, MATCHES_NEEDED)),
    )
