"""The answer to a verification, and its JSON form."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, Self

from timemark._shared._spans import Span, span_length

Custody = Literal["independent", "self"]
Reason = Literal["seal_pending", "mostly_unsealed", "not_sealed", "seal_not_checked"]

EARLY_SECONDS = 2
"""How long before its window a key can be leased."""


def format_time(moment: datetime | float) -> str:
    if not isinstance(moment, datetime):
        moment = datetime.fromtimestamp(moment, UTC)
    return moment.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def _optional_text(moment: datetime | None) -> str | None:
    return None if moment is None else format_time(moment)


def _optional_time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One generation found in the text. Spans are character offsets, ends excluded."""

    provider: str
    profile: str
    window_start: datetime
    window_end: datetime
    seal_due: datetime
    """The end of the hold: the latest that the provider could use this window's key."""
    log10_error_bound: float
    spans: tuple[Span, ...]
    attested_spans: tuple[Span, ...] = ()
    reason: Reason | None = None
    """Why this finding is only `marked`."""
    sealed_at: datetime | None = None
    key_disclosed: bool = False
    """Whether the authority had given this window's key to anyone but its provider."""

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
        return {
            "provider": self.provider,
            "profile": self.profile,
            "window_start": format_time(self.window_start),
            "window_end": format_time(self.window_end),
            "error_bound": self.error_bound,
            "log10_error_bound": self.log10_error_bound,
            "spans": [list(span) for span in self.spans],
            "attested_spans": [list(span) for span in self.attested_spans],
            "attested_share": self.attested_share,
            "verdict": self.verdict,
            "reason": self.reason,
            "seal_due": format_time(self.seal_due),
            "sealed_at": _optional_text(self.sealed_at),
            "key_disclosed": self.key_disclosed,
        }

    @classmethod
    def _from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            provider=data["provider"],
            profile=data["profile"],
            window_start=datetime.fromisoformat(data["window_start"]),
            window_end=datetime.fromisoformat(data["window_end"]),
            seal_due=datetime.fromisoformat(data["seal_due"]),
            log10_error_bound=data["log10_error_bound"],
            spans=tuple((start, end) for start, end in data["spans"]),
            attested_spans=tuple((start, end) for start, end in data["attested_spans"]),
            reason=data["reason"],
            sealed_at=_optional_time(data["sealed_at"]),
            key_disclosed=data["key_disclosed"],
        )


@dataclass(frozen=True, kw_only=True)
class DocumentWarning:
    """Something that a reader of the file sees differently, or a part that was not read."""

    kind: str
    message: str
    span: Span | None = None
    changes_reading: bool = False
    """Whether a reader may see other words than the ones that were verified."""

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "message": self.message,
            "span": list(self.span) if self.span else None,
            "changes_reading": self.changes_reading,
        }


@dataclass(frozen=True, kw_only=True)
class Searched:
    start: datetime | None
    end: datetime | None
    windows: int
    """Only windows whose key was leased are searched, and each provider's count apart."""
    keys: int
    """The (window, deployment) pairs that were tried; the error bound covers them all."""
    max_error: float
    provider: str | None = None
    skipped: tuple[str, ...] = ()
    """Providers with a deployment whose tokenizer could not read this text."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    custody: Custody
    searched: Searched
    findings: tuple[Finding, ...] = ()
    """In time order."""
    tokens_needed: int | None = None
    """Set if the text was too short to decide."""
    _evidence: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    """For a plot: a window's start, and the most digits of evidence of any window near it."""
    _decoded_text: str | None = field(default=None, repr=False)
    """What the spans refer to, if token ids were verified."""

    @property
    def verdict(self) -> Literal["attested", "marked", "not_found", "too_short"]:
        if not self.findings:
            return "too_short" if self.tokens_needed else "not_found"
        return "marked" if any(finding.reason for finding in self.findings) else "attested"

    @property
    def attested_share(self) -> float:
        """How much of the marked text is under a seal."""
        marked = sum(span_length(finding.spans) for finding in self.findings)
        return sum(span_length(f.attested_spans) for f in self.findings) / max(marked, 1)

    def to_json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "custody": self.custody,
            "searched": {
                "from": _optional_text(self.searched.start),
                "to": _optional_text(self.searched.end),
                "windows": self.searched.windows,
                "keys": self.searched.keys,
                "max_error": self.searched.max_error,
                "provider": self.searched.provider,
                "skipped": list(self.searched.skipped),
            },
            "findings": [finding.to_json() for finding in self.findings],
            "attested_share": self.attested_share,
            "reason": next((f.reason for f in self.findings if f.reason), None),
            "tokens_needed": self.tokens_needed,
        }


def encode_verdict(verdict: Verdict) -> dict[str, Any]:
    """The public JSON form, with what a report needs as well."""
    evidence = [list(point) for point in verdict._evidence]
    return verdict.to_json() | {"evidence": evidence, "decoded_text": verdict._decoded_text}


def decode_verdict(data: dict[str, Any]) -> Verdict:
    searched = data["searched"]
    return Verdict(
        custody=data["custody"],
        searched=Searched(
            start=_optional_time(searched["from"]),
            end=_optional_time(searched["to"]),
            windows=searched["windows"],
            keys=searched["keys"],
            max_error=searched["max_error"],
            provider=searched["provider"],
            skipped=tuple(searched["skipped"]),
        ),
        findings=tuple(map(Finding._from_json, data["findings"])),
        tokens_needed=data["tokens_needed"],
        _evidence=tuple((start, digits) for start, digits in data["evidence"]),
        _decoded_text=data["decoded_text"],
    )
