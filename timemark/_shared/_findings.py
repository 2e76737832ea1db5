"""What a verdict lists: findings of a mark, and records of sealed words without one."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self

from timemark._shared._spans import Span, span_length
from timemark._shared._times import format_time, optional_text, optional_time

Reason = Literal["seal_pending", "mostly_unsealed", "not_sealed", "seal_not_checked"]
SeamKind = Literal["inserted", "omitted", "reordered", "unrelated"]

_SPAN_LISTS = ("spans", "attested_spans", "verbatim_spans", "prompt_spans")


@dataclass(frozen=True)
class Seam:
    """The place between two attested spans."""

    span: Span
    kind: SeamKind
    """In the sealed text they were neighbours (`inserted`), had passages between them
    (`omitted`) or came in another order (`reordered`); or no one text is shown to hold both."""


@dataclass(frozen=True, kw_only=True)
class Attestable:
    """Text of one window, and what its seal vouches for. Spans are character offsets."""

    provider: str
    window_start: datetime
    window_end: datetime
    seal_due: datetime
    """The end of the hold: the latest that the provider could use this window's key."""
    spans: tuple[Span, ...]
    sealed_at: datetime | None = None
    attested_spans: tuple[Span, ...] = ()
    """Each is one unbroken excerpt of a sealed text, word for word."""
    verbatim_spans: tuple[Span, ...] = ()
    """The parts of those in which case and punctuation match too."""
    prompt_spans: tuple[Span, ...] = ()
    """The parts of those that the provider says it had been given."""
    seams: tuple[Seam, ...] = ()
    complete: bool = False
    """The whole output is here, from its first passage to its last, in order."""

    def to_json(self) -> dict[str, Any]:
        return {
            "provider": self.provider,
            "window_start": format_time(self.window_start),
            "window_end": format_time(self.window_end),
            "seal_due": format_time(self.seal_due),
            "sealed_at": optional_text(self.sealed_at),
            **{name: [list(span) for span in getattr(self, name)] for name in _SPAN_LISTS},
            "seams": [{"span": list(seam.span), "kind": seam.kind} for seam in self.seams],
            "complete": self.complete,
        }


def _attestable_fields(data: dict[str, Any]) -> dict[str, Any]:
    """Keys that release 1 did not write have defaults."""
    seams = ((seam["span"], seam["kind"]) for seam in data.get("seams", ()))
    return {
        "provider": data["provider"],
        "window_start": datetime.fromisoformat(data["window_start"]),
        "window_end": datetime.fromisoformat(data["window_end"]),
        "seal_due": datetime.fromisoformat(data["seal_due"]),
        "sealed_at": optional_time(data["sealed_at"]),
        **{name: tuple((start, end) for start, end in data.get(name, ())) for name in _SPAN_LISTS},
        "seams": tuple(Seam((start, end), kind) for (start, end), kind in seams),
        "complete": data.get("complete", False),
    }


@dataclass(frozen=True, kw_only=True)
class Record(Attestable):
    """Words that a provider put out in this window. This copy need not have come from there.

    Until the window is sealed, only `spans` says where they are.
    """

    occurrences: int = 1
    """At least so many outputs hold these words. This is the earliest."""

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"occurrences": self.occurrences}

    @classmethod
    def _from_json(cls, data: dict[str, Any]) -> Self:
        return cls(**_attestable_fields(data), occurrences=data["occurrences"])


@dataclass(frozen=True, kw_only=True)
class Finding(Attestable):
    """Passages that carry the mark of one window's key."""

    profile: str
    log10_error_bound: float
    reason: Reason | None = None
    """Why this finding is only `marked`."""
    key_disclosed: bool = False
    """Whether the authority had given this window's key to anyone but its provider."""
    receipt_format: int | None = None
    """Of the receipts behind `attested_spans`. Format 1 vouches for order only between
    neighbouring passages."""
    revision: Record | None = None
    """A later output of the same provider, under its own seal, that holds all the marked text."""

    @property
    def verdict(self) -> Literal["attested", "marked"]:
        return "marked" if self.reason else "attested"

    @property
    def error_bound(self) -> float:
        """Never below 1e-300, which is still a bound where the true one fits no float."""
        return math.pow(10, max(self.log10_error_bound, -300))

    @property
    def attested_share(self) -> float:
        return span_length(self.attested_spans) / max(span_length(self.spans), 1)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {
            "profile": self.profile,
            "error_bound": self.error_bound,
            "log10_error_bound": self.log10_error_bound,
            "attested_share": self.attested_share,
            "verdict": self.verdict,
            "reason": self.reason,
            "key_disclosed": self.key_disclosed,
            "receipt_format": self.receipt_format,
            "revision": self.revision and self.revision.to_json(),
        }

    @classmethod
    def _from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            **_attestable_fields(data),
            profile=data["profile"],
            log10_error_bound=data["log10_error_bound"],
            reason=data["reason"],
            key_disclosed=data["key_disclosed"],
            receipt_format=data.get("receipt_format", 1 if data["attested_spans"] else None),
            revision=Record._from_json(data["revision"]) if data.get("revision") else None,
        )
