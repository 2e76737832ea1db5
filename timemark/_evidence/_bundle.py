"""An evidence bundle: a signed verdict with all that it takes to work it out again."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any

from timemark._evidence._receipts import Coverage
from timemark._evidence._seal import Seal
from timemark._evidence._signatures import fingerprint, statement_digest
from timemark._mark import Deployment, Mark, Subject
from timemark._shared import Finding, Verdict, encode_verdict, format_time, merge_spans

BUNDLE_FORMAT = "timemark-bundle/1"


@dataclass(frozen=True, repr=False)
class Exhibit:
    """What stands behind a finding in a sealed window."""

    mark: Mark
    deployment: Deployment
    seal: dict[str, Any]
    proofs: list[dict[str, Any]]


def attested(finding: Finding, coverage: Coverage, seal: Seal) -> Finding:
    """The finding once its seal is consulted. A sealed passage counts as marked as well."""
    finding = replace(
        finding,
        spans=tuple(merge_spans([*finding.spans, *coverage.spans])),
        attested_spans=tuple(coverage.spans),
        sealed_at=datetime.fromisoformat(seal.sealed_at),
    )
    if finding.attested_share > 0.5:
        return replace(finding, reason=None)
    return replace(finding, reason="mostly_unsealed" if coverage.spans else "not_sealed")


def bundle_content(
    subject: Subject, verdict: Verdict, exhibits: Sequence[Exhibit | None], *, issued_at: float
) -> dict[str, Any]:
    return {
        "format": BUNDLE_FORMAT,
        "issued_at": format_time(issued_at),
        "text" if isinstance(subject, str) else "token_ids": subject,
        "verdict": encode_verdict(verdict),
        "exhibits": [_exhibit_json(exhibit) if exhibit else None for exhibit in exhibits],
        "deployments": {e.deployment.id: asdict(e.deployment) for e in exhibits if e},
    }


def sign_bundle(
    content: dict[str, Any], public_key: bytes, sign: Callable[[bytes], str]
) -> dict[str, Any]:
    content = content | {"authority": fingerprint(public_key)}
    return content | {"signature": sign(statement_digest("bundle", content))}


def _exhibit_json(exhibit: Exhibit) -> dict[str, Any]:
    mark = exhibit.mark
    return {
        "deployment": exhibit.deployment.id,
        "key": mark.key.secret.hex(),
        "payload": mark.payload,
        "positions": list(mark.positions),
        "mark_spans": [list(span) for span in mark.spans],
        "seal": exhibit.seal,
        "proofs": exhibit.proofs,
    }
