"""A seal: the authority's signed word on which receipts a window had when its hold ended."""

import hmac
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from timemark._evidence._merkle import MerkleTree
from timemark._evidence._receipts import RECEIPT_BYTES
from timemark._evidence._signatures import statement_digest
from timemark._shared import Finding, format_time

SEAL_FORMAT = "timemark-seal/1"
NO_PREVIOUS_SEAL = "0" * 64
SALT_BYTES = 16


@dataclass(frozen=True, kw_only=True)
class Seal:
    format: str = SEAL_FORMAT
    sequence: int
    previous: str
    provider: str
    window_start: str
    window_end: str
    hold_end: str
    sealed_at: str
    key_commitment: str
    receipts: int
    merkle_root: str
    audit_entries: int
    audit_head: str

    @property
    def digest(self) -> bytes:
        """What is signed and time-stamped, and what the next seal names as `previous`."""
        return statement_digest("seal", asdict(self))

    def is_for(self, finding: Finding) -> bool:
        stated = self.provider, self.window_start, self.window_end, self.hold_end
        times = finding.window_start, finding.window_end, finding.seal_due
        return stated == (finding.provider, *map(format_time, times))


class ReceiptTree:
    """A window's receipts in order, each behind a salt.

    Without salts, whoever holds a window's key could test guesses at other people's sentences
    against the hashes in a proof.
    """

    def __init__(self, batches: Iterable[bytes], salt_key: bytes) -> None:
        receipts = {
            batch[start : start + RECEIPT_BYTES]
            for batch in batches
            for start in range(0, len(batch), RECEIPT_BYTES)
        }
        self._indexes = {receipt: index for index, receipt in enumerate(sorted(receipts))}
        self._salt_key = salt_key
        self._tree = MerkleTree(self._salt(receipt) + receipt for receipt in self._indexes)
        self.root = self._tree.root.hex()

    def __len__(self) -> int:
        return len(self._indexes)

    def __contains__(self, receipt: object) -> bool:
        return receipt in self._indexes

    def proof(self, receipt: bytes) -> dict[str, Any]:
        index = self._indexes[receipt]
        return {
            "receipt": receipt.hex(),
            "salt": self._salt(receipt).hex(),
            "index": index,
            "path": [node.hex() for node in self._tree.proof(index)],
        }

    def _salt(self, receipt: bytes) -> bytes:
        return hmac.digest(self._salt_key, receipt, "sha256")[:SALT_BYTES]
