"""Check a bundle with nothing but the authority's public key."""

import json
import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from timemark._evidence._bundle import BUNDLE_FORMAT, attested
from timemark._evidence._merkle import is_included
from timemark._evidence._receipts import RECEIPT_BYTES, find_coverage, passages_near
from timemark._evidence._seal import SEAL_FORMAT, Seal
from timemark._evidence._signatures import fingerprint, is_signed, statement_digest
from timemark._evidence._timestamp import check_timestamp
from timemark._mark import Deployment, Subject, read
from timemark._shared import (
    EvidenceError,
    Finding,
    InputError,
    Verdict,
    WindowKey,
    decode_verdict,
    format_time,
)
from timemark._text import cut_passages

MAX_BUNDLE_BYTES = 256 * 2**20

# The stated bound is rounded to three decimals.
_LOG10_TOLERANCE = 0.002


@dataclass(frozen=True)
class CheckedBundle:
    verdict: Verdict
    text: str = field(repr=False)
    checks: tuple[str, ...]
    """What was checked, and what could not be, in plain words."""
    recomputed: bool
    """Whether there are findings and all were worked out again, not only found to be signed."""


def check_evidence(data: bytes, public_key: bytes, tsa_root: bytes | None = None) -> CheckedBundle:
    """`public_key` is DER. `InputError` if `data` is no bundle, `EvidenceError` if it fails."""
    content = _parse(data)

    # 1. One signature covers every other field.
    signature = content.pop("signature", None)
    try:
        digest = statement_digest("bundle", content)
    except (ValueError, RecursionError):
        digest = None
    if not (digest and isinstance(signature, str) and is_signed(public_key, digest, signature)):
        raise EvidenceError(
            "The bundle does not carry the signature of the key that you trust. "
            "It was altered, or it comes from another authority."
        )
    if content.get("format") != BUNDLE_FORMAT:
        raise InputError("The bundle is from a later release. Upgrade TimeMark to check it.")

    # 2. The authority's word is not enough: work out each finding again.
    try:
        return _Checker(content, public_key, tsa_root).run()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise EvidenceError("The bundle is signed, but its contents are malformed.") from None


def _parse(data: bytes) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        # Two readers could each believe a different one of two values.
        if len(fields := dict(pairs)) != len(pairs):
            raise EvidenceError("The bundle was altered: it gives a field twice.")
        return fields

    if len(data) > MAX_BUNDLE_BYTES:
        raise InputError(f"A bundle is at most {MAX_BUNDLE_BYTES >> 20} MiB, and this is larger.")
    try:
        content = json.loads(data, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not {"exhibits", "signature"} & content.keys():
        raise InputError(
            "This is no whole evidence bundle. Make one with `timemark-verify FILE --bundle OUT`."
        )
    return content


class _Checker:
    def __init__(self, content: dict[str, Any], public_key: bytes, tsa_root: bytes | None) -> None:
        self._content = content
        self._public_key = public_key
        self._tsa_root = tsa_root
        self._verdict = decode_verdict(content["verdict"])
        self._subject: Subject = content["text"] if "text" in content else content["token_ids"]
        self._deployment = cache(lambda digest: Deployment(**content["deployments"][digest]))
        self._reading = cache(lambda digest: read(self._deployment(digest), self._subject))
        self._passages = cache(cut_passages)
        self._checks = [
            f"The text, the verdict and all else are signed by the key {fingerprint(public_key)}."
        ]

    def run(self) -> CheckedBundle:
        verdict, exhibits = self._verdict, self._content["exhibits"]
        for number, (finding, exhibit) in enumerate(
            zip(verdict.findings, exhibits, strict=True), 1
        ):
            name = f"Finding {number}"
            if exhibit is None:
                why = "was not sealed yet" if finding.sealed_at is None else "had its key withheld"
                self._checks.append(
                    f"{name} was NOT recomputed and rests on the signature alone: its window {why}."
                )
                continue
            key = WindowKey(bytes.fromhex(exhibit["key"]))
            seal = self._check_seal(name, finding, exhibit, key)
            self._check_mark(name, finding, exhibit, key)
            self._check_passages(name, finding, exhibit, key, seal)
        text = self._subject if isinstance(self._subject, str) else verdict._decoded_text or ""
        return CheckedBundle(verdict, text, tuple(self._checks), bool(exhibits) and all(exhibits))

    def _check_seal(self, name: str, finding: Finding, exhibit: Any, key: WindowKey) -> Seal:
        signed = exhibit["seal"]
        seal = Seal(**signed["statement"])
        _require(
            seal.format == SEAL_FORMAT
            and is_signed(self._public_key, seal.digest, signed["signature"]),
            f"{name}: the seal does not carry the authority's signature.",
        )
        _require(seal.is_for(finding), f"{name}: the seal is for another provider or window.")
        _require(seal.key_commitment == key.commitment, f"{name}: the key is not the sealed one.")
        self._checks.append(
            f"{name}: seal {seal.sequence} is signed, names this provider and window, "
            "and commits to the key in the bundle."
        )
        if signed["timestamp"]:
            stamped = check_timestamp(seal, bytes.fromhex(signed["timestamp"]), self._tsa_root)
            signer = (
                "by the time-stamp authority that you trust"
                if self._tsa_root
                else "by a signer that was NOT checked (see --tsa-root)"
            )
            self._checks.append(
                f"{name}: the seal is time-stamped {format_time(stamped)}, {signer}."
            )
        else:
            _require(self._tsa_root is None, f"{name}: the seal has no time stamp to check.")
        return seal

    def _check_mark(self, name: str, finding: Finding, exhibit: Any, key: WindowKey) -> None:
        digest, searched = exhibit["deployment"], self._verdict.searched
        deployment, reading = self._deployment(digest), self._reading(digest)
        start, end = exhibit["positions"]
        _require(
            (deployment.id, deployment.profile) == (digest, finding.profile)
            and 0 <= start < end <= reading.size,
            f"{name}: the deployment or the positions do not fit the text.",
        )
        log_chance = reading.log_chance(key, exhibit["payload"], (start, end))
        log10_bound = (log_chance + math.log(searched.keys)) / math.log(10)
        _require(
            abs(log10_bound - finding.log10_error_bound) <= _LOG10_TOLERANCE
            and log10_bound <= math.log10(searched.max_error) + _LOG10_TOLERANCE,
            f"{name}: the mark's score gives an error bound of 10^{log10_bound:.1f}, "
            f"not the 10^{finding.log10_error_bound:.1f} stated.",
        )
        self._checks.append(
            f"{name}: the mark's score was recomputed from the text. With the number of keys that "
            f"the authority says it tried, {searched.keys:,}, the error bound is "
            f"10^{log10_bound:.1f}."
        )

    def _check_passages(
        self, name: str, finding: Finding, exhibit: Any, key: WindowKey, seal: Seal
    ) -> None:
        proven = set()
        root = bytes.fromhex(seal.merkle_root)
        for proof in exhibit["proofs"]:
            leaf = bytes.fromhex(proof["salt"] + proof["receipt"])
            path = [bytes.fromhex(node) for node in proof["path"]]
            _require(
                is_included(leaf, proof["index"], seal.receipts, path, root),
                f"{name}: a receipt is not under the seal.",
            )
            proven.add(leaf[-RECEIPT_BYTES:])
        subject = self._subject
        vocabulary = self._deployment(exhibit["deployment"]).vocabulary
        text = subject if isinstance(subject, str) else vocabulary.decode(subject)
        spans = [(start, end) for start, end in exhibit["mark_spans"]]
        nearby = passages_near(self._passages(text), spans)
        coverage = find_coverage(nearby, key, exhibit["payload"], proven)
        _require(
            attested(replace(finding, spans=tuple(spans)), coverage, seal) == finding,
            f"{name}: the receipts do not cover the passages that the verdict says they do.",
        )
        self._checks.append(
            f"{name}: {len(proven):,} receipts were recomputed from the text and proved to be "
            "under the seal. They cover exactly the passages stated."
        )


def _require(holds: bool, failure: str) -> None:
    if not holds:
        raise EvidenceError(failure)
