"""What makes a date provable: receipts, seals, signatures, time stamps and bundles."""

from timemark._evidence._bundle import Exhibit, attested, bundle_content, sign_bundle
from timemark._evidence._bundle_check import MAX_BUNDLE_BYTES, CheckedBundle, check_evidence
from timemark._evidence._receipts import RECEIPT_BYTES, find_coverage, issue_receipts, passages_near
from timemark._evidence._seal import NO_PREVIOUS_SEAL, ReceiptTree, Seal
from timemark._evidence._signatures import (
    PREHASHED,
    canonical,
    encode_signature,
    fingerprint,
    is_signed,
    public_key_der,
    public_key_from_pem,
    public_key_to_pem,
    statement_digest,
)
from timemark._evidence._timestamp import check_timestamp, request_timestamp

__all__ = [
    "MAX_BUNDLE_BYTES",
    "NO_PREVIOUS_SEAL",
    "PREHASHED",
    "RECEIPT_BYTES",
    "CheckedBundle",
    "Exhibit",
    "ReceiptTree",
    "Seal",
    "attested",
    "bundle_content",
    "canonical",
    "check_evidence",
    "check_timestamp",
    "encode_signature",
    "find_coverage",
    "fingerprint",
    "is_signed",
    "issue_receipts",
    "passages_near",
    "public_key_der",
    "public_key_from_pem",
    "public_key_to_pem",
    "request_timestamp",
    "sign_bundle",
    "statement_digest",
]
