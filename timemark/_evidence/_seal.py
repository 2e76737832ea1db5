"""A seal: the authority's signed word on which receipts a window had when its hold ended."""

import hmac
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

from timemark._evidence._batch import batch_leaf
from timemark._evidence._merkle import MerkleTree, is_included
from timemark._evidence._receipts import RECEIPT_BYTES
from timemark._evidence._signatures import statement_digest
from timemark._shared import Attestable, format_time

SEAL_FORMAT = "timemark-seal/2"
FIRST_SEAL_FORMAT = "timemark-seal/1"
"""Kept for windows with format 1 receipts, so that release 1 can still check their proofs."""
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
    batches: int | None = None
    """The size of the tree. In format 1 that is `receipts`, and this is left out."""

    @property
    def statement(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def digest(self) -> bytes:
        """What is signed and time-stamped, and what the next seal names as `previous`."""
        return statement_digest("seal", self.statement)

    def is_for(self, finding: Attestable) -> bool:
        stated = self.provider, self.window_start, self.window_end, self.hold_end
        times = finding.window_start, finding.window_end, finding.seal_due
        return stated == (finding.provider, *map(format_time, times))

    def includes(self, leaf: bytes, place: Mapping[str, Any]) -> bool:
        size = self.receipts if self.batches is None else self.batches
        path = list(map(bytes.fromhex, place["path"]))
        return is_included(leaf, place["index"], size, path, bytes.fromhex(self.merkle_root))


class WindowTree:
    """A window's format 1 receipts in order, each behind a salt, and then its format 2 batches.

    Without salts, whoever holds a window's key could test guesses at other people's sentences
    against the hashes in a proof.
    """

    def __init__(
        self,
        packed_receipts: Iterable[bytes],
        salt_key: bytes,
        batches: Iterable[tuple[int, bytes]],
    ) -> None:
        """`batches` gives each one's number of passages and its root."""
        self.receipts = {
            packed[start : start + RECEIPT_BYTES]
            for packed in packed_receipts
            for start in range(0, len(packed), RECEIPT_BYTES)
        }
        self._salt_key = salt_key
        self._receipts, batches = sorted(self.receipts), sorted(set(batches))
        self._passages = sum(passages for passages, _ in batches)
        self._batch_leaves = [batch_leaf(*batch) for batch in batches]
        salted = (self._salt(receipt) + receipt for receipt in self._receipts)
        self._tree = MerkleTree(chain(salted, self._batch_leaves))
        self.root = self._tree.root.hex()

    @property
    def summary(self) -> dict[str, Any]:
        """The fields of a seal that describe this tree."""
        batches = len(self._batch_leaves)
        if self.receipts:
            sizes = {"format": FIRST_SEAL_FORMAT, "receipts": len(self.receipts) + batches}
        else:
            sizes = {"format": SEAL_FORMAT, "receipts": self._passages, "batches": batches}
        return sizes | {"merkle_root": self.root}

    def receipt_proof(self, receipt: bytes) -> dict[str, Any]:
        salted = {"receipt": receipt.hex(), "salt": self._salt(receipt).hex()}
        return salted | self._place(bisect_left(self._receipts, receipt))

    def place(self, leaf: bytes) -> dict[str, Any]:
        """Of a batch."""
        return self._place(len(self._receipts) + self._batch_leaves.index(leaf))

    def _place(self, index: int) -> dict[str, Any]:
        return {"index": index, "path": [node.hex() for node in self._tree.proof(index)]}

    def _salt(self, receipt: bytes) -> bytes:
        return hmac.digest(self._salt_key, receipt, "sha256")[:SALT_BYTES]
