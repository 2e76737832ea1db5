"""What the search needs from a profile: a text, read the way that one deployment would write it."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from timemark._shared import Span, WindowKey

Subject = str | list[int]
"""A text, or its token ids."""


@dataclass(frozen=True, slots=True)
class Plan:
    """What every part of a search must know of the whole."""

    keys: int
    """Every (window, deployment) pair that the search could try, whether or not it gets to it."""
    log_max_error: float


@dataclass(frozen=True, slots=True)
class Lead:
    """A key and payload that stand out in some stretch of positions."""

    index: int
    """Which of the keys that were scanned."""
    key: WindowKey
    payload: int = field(repr=False)
    positions: Span


@dataclass(frozen=True, slots=True)
class Mark:
    """A lead that met the error bound."""

    index: int
    key: WindowKey
    payload: int = field(repr=False)
    positions: Span
    """The positions on which the bound rests."""
    log_bound: float
    spans: list[Span]


class Reading(Protocol):
    @property
    def size(self) -> int:
        """How many positions can be scored."""

    @property
    def cost(self) -> int:
        """The work of trying one key; 0 if no key could leave a mark in so little."""

    @property
    def fingerprint(self) -> bytes:
        """Readings with the same one find the same marks."""

    @property
    def needed(self) -> int:
        """Below this size, finding nothing means nothing."""

    def scan(self, keys: Iterable[WindowKey], plan: Plan) -> tuple[list[Lead], NDArray[np.float64]]:
        """Leads, and for each key the best `log_chance` seen (0 where none was computed)."""

    def conclude(self, leads: Sequence[Lead], plan: Plan) -> list[Mark]: ...

    def whole(self) -> Span:
        """The positions that are scored when the text is taken as one."""

    def log_chance(self, key: WindowKey, payload: int, positions: Span) -> float:
        """ln of a bound on the chance that one wrong key does as well, with all that it tries."""


def fingerprint_of(*arrays: NDArray[Any]) -> bytes:
    return b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)
