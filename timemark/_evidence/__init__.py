"""What makes a date provable: receipts, seals, signatures, time stamps and bundles."""

from timemark._evidence._batch import (
    MAX_BATCH_BYTES,
    MAX_PASSAGES_PER_BATCH,
    Batch,
    Segment,
    encode_batch,
)
from timemark._evidence._bundle import Exhibit, bundle_content, record_exhibit, sign_bundle
from timemark._evidence._bundle_check import MAX_BUNDLE_BYTES, CheckedBundle, check_evidence
from timemark._evidence._chain_proofs import prove_chain
from timemark._evidence._chains import TAG_BYTES
from timemark._evidence._checkpoint import MAX_CHECKPOINT_CHARACTERS, Checkpoint
from timemark._evidence._log_proofs import LATE
from timemark._evidence._matching import Matcher
from timemark._evidence._merkle import GrowingTree
from timemark._evidence._pieces import Pieces
from timemark._evidence._receipts import (
    RECEIPT_BYTES,
    find_coverage,
    issue_receipts,
    passages_near,
    visible_only,
)
from timemark._evidence._seal import FIRST_SEAL_FORMAT, NO_PREVIOUS_SEAL, Seal, WindowTree
from timemark._evidence._sealed_texts import Match, find_matches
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
    stored_digest,
)
from timemark._evidence._standing import (
    by_chains,
    by_first_format,
    is_enough_for_a_record,
    is_revision,
    record_of,
    revised,
)
from timemark._evidence._timestamp import check_timestamp, request_timestamp
from timemark._evidence._writer import FEWEST_WORDS_ON_RECORD, ChainWriter

__all__ = [
    "FEWEST_WORDS_ON_RECORD",
    "FIRST_SEAL_FORMAT",
    "LATE",
    "MAX_BATCH_BYTES",
    "MAX_BUNDLE_BYTES",
    "MAX_CHECKPOINT_CHARACTERS",
    "MAX_PASSAGES_PER_BATCH",
    "NO_PREVIOUS_SEAL",
    "PREHASHED",
    "RECEIPT_BYTES",
    "TAG_BYTES",
    "Batch",
    "ChainWriter",
    "CheckedBundle",
    "Checkpoint",
    "Exhibit",
    "GrowingTree",
    "Match",
    "Matcher",
    "Pieces",
    "Seal",
    "Segment",
    "WindowTree",
    "bundle_content",
    "by_chains",
    "by_first_format",
    "canonical",
    "check_evidence",
    "check_timestamp",
    "encode_batch",
    "encode_signature",
    "find_coverage",
    "find_matches",
    "fingerprint",
    "is_enough_for_a_record",
    "is_revision",
    "is_signed",
    "issue_receipts",
    "passages_near",
    "prove_chain",
    "public_key_der",
    "public_key_from_pem",
    "public_key_to_pem",
    "record_exhibit",
    "record_of",
    "request_timestamp",
    "revised",
    "sign_bundle",
    "statement_digest",
    "stored_digest",
    "visible_only",
]
