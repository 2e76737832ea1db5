"""What the two profiles share while they mark: a text's secret, and what became of each token."""

import enum
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from cryptography.hazmat.primitives.ciphers import CipherContext
from numpy.typing import NDArray

from timemark._mark._codebook import CODE_BITS, PAYLOADS
from timemark._mark._deployment import Deployment
from timemark._shared import WindowKey

Candidates = NDArray[np.integer[Any]]


class Role(enum.IntEnum):
    """What a token did for the mark. Values below these name the code bit of a Stage II token."""

    STAGE_ONE = CODE_BITS
    SILENT = enum.auto()
    SHORT_CONTEXT = enum.auto()
    REPEATED_CONTEXT = enum.auto()
    GREEDY = enum.auto()
    NO_KEY = enum.auto()
    NOT_OURS = enum.auto()


@dataclass(frozen=True, slots=True, repr=False)
class Secret:
    """A window's key and the payload R, which is drawn for one text and never stored."""

    key: WindowKey
    payload: int
    cipher: CipherContext = field(compare=False)

    @classmethod
    def draw(cls, key: WindowKey, rng: np.random.Generator | None = None) -> Self:
        payload = int(rng.integers(PAYLOADS)) if rng else secrets.randbelow(PAYLOADS)
        return cls(key, payload, key.cipher())


class Cursor(Protocol):
    """A profile's place in one output. Only committed tokens move it."""

    def advance(self, token_id: int) -> object: ...

    def branch(self) -> Self:
        """A cheap copy to move over draft tokens. It holds until the original is moved."""


class Picker(Protocol):
    def __call__(
        self,
        deployment: Deployment,
        candidates: Candidates,
        cursors: Sequence[Any],
        secrets: Sequence[Secret],
        rng: np.random.Generator,
    ) -> tuple[list[int], list[int]]:
        """One token from each row of candidates, and its role. Changes no cursor."""
