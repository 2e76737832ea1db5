"""An evidence bundle: a signed verdict with all that it takes to work it out again."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from timemark._evidence._signatures import fingerprint, statement_digest
from timemark._mark import Deployment, Mark, Subject
from timemark._shared import Verdict, WindowKey, encode_verdict, format_time

BUNDLE_FORMATS = {1: "timemark-bundle/1", 2: "timemark-bundle/2"}

Json = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Exhibit:
    """What stands behind a finding in a sealed window."""

    mark: Mark
    deployment: Deployment
    seal: Json
    proofs: list[Json]
    """Of format 1 receipts."""
    chains: list[Json]
    revision: Json | None = None


def record_exhibit(seal: Json, key: WindowKey, chain: Json) -> Json:
    """It holds no key with which a mark could be made."""
    return {"seal": seal, "passage_key": key.passage_key.hex(), "chain": chain}


def bundle_content(
    subject: Subject,
    verdict: Verdict,
    exhibits: Sequence[Exhibit | None],
    record_exhibits: Sequence[Json | None] | None,
    *,
    issued_at: float,
) -> Json:
    """Without `record_exhibits` it is a bundle of format 1."""
    version = 1 if record_exhibits is None else 2
    content = {
        "format": BUNDLE_FORMATS[version],
        "issued_at": format_time(issued_at),
        "text" if isinstance(subject, str) else "token_ids": subject,
        "verdict": encode_verdict(verdict),
        "exhibits": [_exhibit_json(exhibit, version) if exhibit else None for exhibit in exhibits],
        "deployments": {e.deployment.id: asdict(e.deployment) for e in exhibits if e},
    }
    return content if version == 1 else content | {"record_exhibits": record_exhibits}


def sign_bundle(content: Json, public_key: bytes, sign: Callable[[bytes], str]) -> Json:
    content = content | {"authority": fingerprint(public_key)}
    return content | {"signature": sign(statement_digest("bundle", content))}


def _exhibit_json(exhibit: Exhibit, version: int) -> Json:
    mark = exhibit.mark
    return {
        "deployment": exhibit.deployment.id,
        "key": mark.key.secret.hex(),
        "payload": mark.payload,
        "positions": list(mark.positions),
        "mark_spans": [list(span) for span in mark.spans],
        "seal": exhibit.seal,
        "proofs": exhibit.proofs,
        **({"chains": exhibit.chains, "revision": exhibit.revision} if version > 1 else {}),
    }
