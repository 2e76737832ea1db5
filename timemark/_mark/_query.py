"""What is asked of a search, and the windows that it covers."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from timemark._mark._deployment import Deployment
from timemark._mark._keys import KeyList
from timemark._mark._reading import Subject
from timemark._shared import InputError, check_text_size, check_token_count
from timemark._text import TOKEN_ID_BITS

DEFAULT_MAX_ERROR = 1e-9


def check_max_error(max_error: float) -> None:
    if not 0 < max_error < 1:
        raise InputError("The largest error accepted must lie between 0 and 1, such as 1e-9.")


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
class LeasedWindows:
    """The windows in which one provider leased a key for one deployment, in time order."""

    provider: str
    deployment: Deployment
    starts: NDArray[np.int64]
    keys: KeyList


@dataclass(frozen=True)
class SearchSpace:
    """Windows with their keys written out, as they are disclosed to an auditor."""

    window_seconds: int
    hold_seconds: int
    entries: list[LeasedWindows]
