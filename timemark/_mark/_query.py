"""What is asked of a search, and the windows that it covers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from timemark._mark._deployment import Deployment
from timemark._mark._reading import Subject
from timemark._mark._search import DEFAULT_MAX_ERROR, Keys, check_max_error
from timemark._shared import InputError, WindowKey, check_text_size, check_token_count
from timemark._text import TOKEN_ID_BITS


@dataclass(frozen=True, kw_only=True)
class Period:
    """The windows that overlap [start, end), of one provider or of all."""

    start: datetime | None = None
    end: datetime | None = None
    provider: str | None = None

    def __post_init__(self) -> None:
        if any(moment and moment.utcoffset() is None for moment in (self.start, self.end)):
            raise InputError("A time needs its zone. Pass a datetime with tzinfo.")
        if self.start and self.end and self.start >= self.end:
            raise InputError("The period ends before it starts. Swap --from and --to.")


@dataclass(frozen=True, kw_only=True)
class Query:
    subject: Subject = field(repr=False)
    period: Period = field(default_factory=Period)
    max_error: float = DEFAULT_MAX_ERROR

    def __post_init__(self) -> None:
        check_max_error(self.max_error)
        if isinstance(self.subject, str):
            check_text_size(len(self.subject))
            # Lone surrogates have no UTF-8. One "?" for each keeps the offsets.
            object.__setattr__(self, "subject", self.subject.encode(errors="replace").decode())
            return
        check_token_count(len(self.subject))
        if not all(
            type(token) is int and 0 <= token < 1 << TOKEN_ID_BITS for token in self.subject
        ):
            raise InputError("Token ids must be a flat list of whole numbers, such as [464, 3290].")


@dataclass(frozen=True)
class KeyList:
    """Disclosed keys, in the form that a search takes."""

    secrets: Sequence[bytes] = field(repr=False)

    def __len__(self) -> int:
        return len(self.secrets)

    def __iter__(self) -> Iterator[WindowKey]:
        return map(WindowKey, self.secrets)

    def part(self, start: int, stop: int) -> "KeyList":
        return KeyList(self.secrets[start:stop])


@dataclass(frozen=True)
class LeasedWindows:
    """The windows in which one provider leased a key for one deployment, in time order."""

    provider: str
    deployment: Deployment
    starts: NDArray[np.int64]
    keys: Keys


@dataclass(frozen=True)
class SearchSpace:
    window_seconds: int
    hold_seconds: int
    entries: list[LeasedWindows]
