"""Check a bundle with nothing but the authority's public key."""

import json
import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from typing import Any

from timemark._evidence._bundle import BUNDLE_FORMATS
from timemark._evidence._chain_proofs import check_chain
from timemark._evidence._chains import Digester
from timemark._evidence._excerpts import Excerpt
from timemark._evidence._log_proofs import check_inclusion, earliest_stamp, stamp_warning
from timemark._evidence._receipts import RECEIPT_BYTES, find_coverage, passages_near, visible_only
from timemark._evidence._seal import FIRST_SEAL_FORMAT, SALT_BYTES, SEAL_FORMAT, Seal
from timemark._evidence._signatures import fingerprint, is_signed, statement_digest
from timemark._evidence._standing import (
    by_chains,
    by_first_format,
    is_enough_for_a_record,
    is_revision,
    record_of,
    revised,
)
from timemark._mark import Deployment, Subject, read
from timemark._shared import (
    Attestable,
    DocumentWarning,
    EvidenceError,
    Finding,
    InputError,
    Record,
    Span,
    Verdict,
    WindowKey,
    decode_verdict,
    format_time,
)
from timemark._text import Wording, cut_passages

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
    """Whether there are findings or records, and all were worked out again, not only signed."""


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
    if content.get("format") not in list(BUNDLE_FORMATS.values()):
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
        subject = self._subject
        self._text = subject if isinstance(subject, str) else self._verdict._decoded_text or ""
        self._is_first_format = content["format"] == BUNDLE_FORMATS[1]
        self._passages = cache(lambda: cut_passages(self._text))
        self._wording = cache(lambda: Wording(self._text))
        self._warnings: list[DocumentWarning] = []
        self._checks = [
            f"The text, the verdict and all else are signed by the key {fingerprint(public_key)}."
        ]

    def run(self) -> CheckedBundle:
        verdict, exhibits = self._verdict, self._content["exhibits"]
        findings = [
            self._check_finding(f"Finding {number}", *pair)
            for number, pair in enumerate(zip(verdict.findings, exhibits, strict=True), 1)
        ]
        others = self._content.get("record_exhibits", [None] * len(verdict.records))
        for number, (record, exhibit) in enumerate(zip(verdict.records, others, strict=True), 1):
            name = f"Record {number}"
            if exhibit is None:
                self._note_unchecked(name, record, "the bundle holds no proof for it")
                continue
            excerpts = self._check_record(name, record, exhibit)
            _require(is_enough_for_a_record(excerpts), f"{name} has too few words of its own.")
        if verdict.records:
            self._checks.append(
                "That no record is earlier, and how many there are, is the authority's word alone."
            )
        if verdict.superseded:
            self._checks.append("The superseded marks were NOT recomputed. No date rests on them.")
        every = [*exhibits, *others]
        verdict = replace(verdict, findings=tuple(findings), warnings=tuple(self._warnings))
        return CheckedBundle(verdict, self._text, tuple(self._checks), bool(every) and all(every))

    def _note_unchecked(self, name: str, subject: Attestable, why: str) -> None:
        why = why if subject.sealed_at else "its window was not sealed yet"
        self._checks.append(f"{name} was NOT recomputed and rests on the signature alone: {why}.")

    def _check_finding(self, name: str, stated: Finding, exhibit: Any) -> Finding:
        """Returns the finding as it stands under today's rules."""
        if exhibit is None:
            self._note_unchecked(name, stated, "its window had its key withheld")
            return self._corrected(name, stated, stated.spans)
        key = WindowKey(bytes.fromhex(exhibit["key"]))
        seal = self._check_seal(name, stated, exhibit["seal"])
        _require(seal.key_commitment == key.commitment, f"{name}: the key is not the sealed one.")
        self._check_mark(name, stated, exhibit, key)

        mark_spans = tuple((start, end) for start, end in exhibit["mark_spans"])
        sealed_at = datetime.fromisoformat(seal.sealed_at)
        bare = replace(
            stated,
            spans=mark_spans,
            verbatim_spans=(),
            prompt_spans=(),
            complete=False,
            revision=None,
        )
        if proofs := exhibit.get("chains"):
            digester = Digester(self._wording(), key.passage_key)
            finding = by_chains(bare, [check_chain(p, digester, seal) for p in proofs], sealed_at)
        else:
            spans = self._first_format_coverage(name, exhibit, key, seal, mark_spans)
            if not self._is_first_format:
                spans = visible_only(self._text, self._passages(), spans)
            finding = by_first_format(bare, spans, sealed_at)
        if later := stated.revision:
            self._check_record(f"{name}'s revision", later, exhibit["revision"])
            _require(is_revision(self._wording(), later, finding), f"{name} was not revised so.")
            finding = revised(finding, later)
        # Release 1 stated no seams.
        _require(
            finding == (replace(stated, seams=finding.seams) if self._is_first_format else stated),
            f"{name}: the receipts do not cover the passages that the verdict says they do.",
        )
        self._note_coverage(name, finding)
        return self._corrected(name, finding, mark_spans)

    def _corrected(self, name: str, finding: Finding, mark_spans: tuple[Span, ...]) -> Finding:
        """Release 1 counted characters that can't be seen as words, and signed such verdicts."""
        if not (self._is_first_format and finding.receipt_format == 1 and finding.sealed_at):
            return finding
        spans = tuple(visible_only(self._text, self._passages(), finding.attested_spans))
        if spans == finding.attested_spans:
            mark_spans = finding.spans
        else:
            self._checks.append(
                f"{name} is NOT shown as it was signed. Passages with characters that can't be "
                "seen, and spans of fewer than eight words, do not count as attested."
            )
        return by_first_format(replace(finding, spans=mark_spans), spans, finding.sealed_at)

    def _check_record(self, name: str, stated: Record, exhibit: Any) -> list[Excerpt]:
        seal = self._check_seal(name, stated, exhibit["seal"])
        digester = Digester(self._wording(), bytes.fromhex(exhibit["passage_key"]))
        excerpts = check_chain(exhibit["chain"], digester, seal)
        window = replace(stated, sealed_at=datetime.fromisoformat(seal.sealed_at))
        _require(
            record_of(window, excerpts) == stated,
            f"{name}: the receipts do not cover the passages that the verdict says they do.",
        )
        self._note_coverage(name, stated)
        return excerpts

    def _note_coverage(self, name: str, subject: Attestable) -> None:
        self._checks.append(
            f"{name}: the receipts were recomputed from the text and proved to be under the seal. "
            "They cover exactly the passages stated."
            if subject.attested_spans
            else f"{name}: no passage is claimed to be under the seal."
        )

    def _check_seal(self, name: str, subject: Attestable, signed: Any) -> Seal:
        seal = Seal(**signed["statement"])
        _require(
            seal.format in (FIRST_SEAL_FORMAT, SEAL_FORMAT)
            and is_signed(self._public_key, seal.digest, signed["signature"]),
            f"{name}: the seal does not carry the authority's signature.",
        )
        _require(seal.is_for(subject), f"{name}: the seal is for another provider or window.")
        self._checks.append(
            f"{name}: seal {seal.sequence} is signed, and names this provider and window."
        )
        if not self._is_first_format or "log" in signed:
            checkpoint = check_inclusion(seal, signed["log"], self._public_key)
            self._checks.append(
                f"{name}: the seal is in the authority's log, as signed at size "
                f"{checkpoint.size:,}. Whether others were shown the same log was NOT checked."
            )
        self._check_stamps(name, seal, signed)
        return seal

    def _check_stamps(self, name: str, seal: Seal, signed: Any) -> None:
        if (stamped := earliest_stamp(seal, signed, self._tsa_root)) is None:
            _require(self._tsa_root is None, f"{name}: the seal has no time stamp to check.")
            self._checks.append(
                f"{name}: the seal has no time stamp. When it was made is the authority's word."
            )
            return
        signer = (
            "by the time-stamp authority that you trust"
            if self._tsa_root
            else "by a signer that was NOT checked (see --tsa-root)"
        )
        self._checks.append(f"{name}: the seal is time-stamped {format_time(stamped)}, {signer}.")
        if warning := stamp_warning(name, seal, stamped):
            self._warnings.append(warning)

    def _check_mark(self, name: str, finding: Finding, exhibit: Any, key: WindowKey) -> None:
        digest, searched = exhibit["deployment"], self._verdict.searched
        deployment, reading = self._deployment(digest), self._reading(digest)
        start, end = exhibit["positions"]
        _require(
            (deployment.id, deployment.profile) == (digest, finding.profile)
            and 0 <= start < end <= reading.size
            and (
                isinstance(self._subject, str)
                or deployment.vocabulary.decode(self._subject) == self._text
            ),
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
            f"{name}: the mark's score was recomputed from the text, under the key that the seal "
            "commits to. With the number of keys that "
            f"the authority says it tried, {searched.keys:,}, the error bound is "
            f"10^{log10_bound:.1f}."
        )

    def _first_format_coverage(
        self, name: str, exhibit: Any, key: WindowKey, seal: Seal, mark_spans: tuple[Span, ...]
    ) -> list[Span]:
        proven = set()
        for proof in exhibit["proofs"]:
            leaf = bytes.fromhex(proof["salt"] + proof["receipt"])
            _require(
                len(leaf) == SALT_BYTES + RECEIPT_BYTES and seal.includes(leaf, proof),
                f"{name}: a receipt is not under the seal.",
            )
            proven.add(leaf[-RECEIPT_BYTES:])
        nearby = passages_near(self._passages(), mark_spans)
        return find_coverage(nearby, key, exhibit["payload"], proven).spans


def _require(holds: bool, failure: str) -> None:
    if not holds:
        raise EvidenceError(failure)
