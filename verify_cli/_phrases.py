"""Times, numbers and spans in plain words."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from timemark._shared import Span

_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
_MOST_SPANS_LISTED = 8


def day(moment: datetime) -> str:
    return f"{moment.day} {_MONTHS[moment.month - 1]} {moment.year}"


def when(moment: datetime) -> str:
    moment = moment.astimezone(UTC)
    return f"{day(moment)}, {moment:%H:%M:%S} UTC"


def between(start: datetime, end: datetime) -> str:
    start, end = start.astimezone(UTC), end.astimezone(UTC)
    if start.date() == end.date():
        return f"{day(start)}, {start:%H:%M:%S} to {end:%H:%M:%S} UTC"
    return f"{when(start)} to {when(end)}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def percent(share: float) -> str:
    """Rounded down, so that 100% means all of it."""
    return f"{math.floor(share * 100 + 1e-9)}%"


def chance(log10_bound: float) -> str:
    digits = math.floor(-log10_bound + 1e-9)
    if digits > 9:
        return f"1 in 10^{digits}"
    return f"1 in {math.floor(10**-log10_bound + 1e-6) if digits < 2 else 10**digits:,}"


def characters(spans: Sequence[Span]) -> str:
    if not spans:
        return ""
    listed = "; ".join(f"{start + 1:,} to {end:,}" for start, end in spans[:_MOST_SPANS_LISTED])
    more = len(spans) - _MOST_SPANS_LISTED
    return f"characters {listed}" + (f"; and {more} more stretches" if more > 0 else "")
