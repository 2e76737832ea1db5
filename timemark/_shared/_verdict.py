"""The answer to a verification, and its JSON form."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, Self

from timemark._shared._findings import Finding, Reason, Record
from timemark._shared._spans import Span, span_length
from timemark._shared._times import format_time, optional_text, optional_time

Custody = Literal["independent", "self"]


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
class Gap:
    """A period whose records the authority lost, as by restoring a backup."""

    start: datetime
    end: datetime
    acknowledged: bool = True
    """Until its operator acknowledges it, the authority signs nothing."""

    def to_json(self) -> dict[str, Any]:
        period = {"from": format_time(self.start), "to": format_time(self.end)}
        return period | {"acknowledged": self.acknowledged}

    @classmethod
    def _from_json(cls, data: dict[str, Any]) -> Self:
        start, end = (datetime.fromisoformat(data[name]) for name in ("from", "to"))
        return cls(start=start, end=end, acknowledged=data["acknowledged"])


@dataclass(frozen=True, kw_only=True)
class Unscanned:
    """What a search left of one provider. Outside this period all its windows were scanned."""

    provider: str
    start: datetime
    end: datetime
    keys: int
    keys_with_receipts: int
    """The rest are of windows from which the deployment handed in nothing."""

    def to_json(self) -> dict[str, Any]:
        return {
            "provider": self.provider,
            "from": format_time(self.start),
            "to": format_time(self.end),
            "keys": self.keys,
            "keys_with_receipts": self.keys_with_receipts,
        }

    @classmethod
    def _from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            provider=data["provider"],
            start=datetime.fromisoformat(data["from"]),
            end=datetime.fromisoformat(data["to"]),
            keys=data["keys"],
            keys_with_receipts=data["keys_with_receipts"],
        )


@dataclass(frozen=True, kw_only=True)
class Searched:
    start: datetime | None
    end: datetime | None
    windows: int
    """Only windows whose key was leased are searched, and each provider's count apart."""
    keys: int
    """The (window, deployment) pairs in the period. The error bound covers all, tried or not."""
    max_error: float
    provider: str | None = None
    skipped: tuple[str, ...] = ()
    """Providers with a deployment whose tokenizer could not read this text."""
    records: bool = False
    """Whether passages were looked up."""
    unscanned: tuple[Unscanned, ...] = ()
    stopped: Literal["budget", "explained"] | None = None
    """Why some were left: the budget ran out, or the findings cover the whole text."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    custody: Custody
    searched: Searched
    findings: tuple[Finding, ...] = ()
    """In time order."""
    records: tuple[Record, ...] = ()
    """Sealed words where no mark was found, in time order."""
    superseded: tuple[Finding, ...] = ()
    """Earlier marks in text that a later finding's seal holds, and of which nothing is attested."""
    warnings: tuple[DocumentWarning, ...] = ()
    gaps: tuple[Gap, ...] = ()
    """Those that overlap the period asked about."""
    authority_name: str | None = None
    """What the authority calls itself."""
    authority_fingerprint: str | None = None
    """SHA-256 of the key that signs its seals and bundles."""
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
    def reason(self) -> Reason | Literal["search_incomplete"] | None:
        if self.searched.unscanned and not self.findings:
            return "search_incomplete"
        return next((finding.reason for finding in self.findings if finding.reason), None)

    @property
    def attested_share(self) -> float:
        """How much of the marked text is under a seal."""
        marked = sum(span_length(finding.spans) for finding in self.findings)
        return sum(span_length(f.attested_spans) for f in self.findings) / max(marked, 1)

    def to_json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "custody": self.custody,
            "authority": {"name": self.authority_name, "fingerprint": self.authority_fingerprint},
            "searched": {
                "from": optional_text(self.searched.start),
                "to": optional_text(self.searched.end),
                "windows": self.searched.windows,
                "keys": self.searched.keys,
                "max_error": self.searched.max_error,
                "provider": self.searched.provider,
                "skipped": list(self.searched.skipped),
                "records": self.searched.records,
                "unscanned": [left.to_json() for left in self.searched.unscanned],
                "stopped": self.searched.stopped,
            },
            "findings": [finding.to_json() for finding in self.findings],
            "records": [record.to_json() for record in self.records],
            "superseded": [finding.to_json() for finding in self.superseded],
            "gaps": [gap.to_json() for gap in self.gaps],
            "warnings": [warning.to_json() for warning in self.warnings],
            "attested_share": self.attested_share,
            "reason": self.reason,
            "tokens_needed": self.tokens_needed,
        }


def encode_verdict(verdict: Verdict) -> dict[str, Any]:
    """The public JSON form, with what a report needs as well."""
    evidence = [list(point) for point in verdict._evidence]
    return verdict.to_json() | {"evidence": evidence, "decoded_text": verdict._decoded_text}


def decode_verdict(data: dict[str, Any]) -> Verdict:
    """Warnings are about a file, which the authority never sees, so none are read."""
    searched, authority = data["searched"], data.get("authority", {})
    return Verdict(
        custody=data["custody"],
        searched=Searched(
            start=optional_time(searched["from"]),
            end=optional_time(searched["to"]),
            windows=searched["windows"],
            keys=searched["keys"],
            max_error=searched["max_error"],
            provider=searched["provider"],
            skipped=tuple(searched["skipped"]),
            records=searched.get("records", False),
            unscanned=tuple(map(Unscanned._from_json, searched.get("unscanned", ()))),
            stopped=searched.get("stopped"),
        ),
        findings=tuple(map(Finding._from_json, data["findings"])),
        records=tuple(map(Record._from_json, data.get("records", ()))),
        superseded=tuple(map(Finding._from_json, data.get("superseded", ()))),
        gaps=tuple(map(Gap._from_json, data.get("gaps", ()))),
        authority_name=authority.get("name"),
        authority_fingerprint=authority.get("fingerprint"),
        tokens_needed=data["tokens_needed"],
        _evidence=tuple((start, digits) for start, digits in data["evidence"]),
        _decoded_text=data["decoded_text"],
    )
