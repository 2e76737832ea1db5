"""Merkle trees and inclusion proofs with the hashing of RFC 6962."""

import hashlib
from collections.abc import Iterable, Sequence


def _leaf(data: bytes) -> bytes:
    return hashlib.sha256(b"\0" + data).digest()


def _node(left: bytes, right: bytes) -> bytes:
    return hashlib.sha256(b"\1" + left + right).digest()


class MerkleTree:
    def __init__(self, leaves: Iterable[bytes]) -> None:
        level = [_leaf(data) for data in leaves]
        self._levels = [level]
        while len(level) > 1:
            # Carrying an odd node up gives the same tree as the RFC's split at a power of two.
            odd = level[-1:] if len(level) % 2 else []
            level = [*map(_node, level[::2], level[1::2]), *odd]
            self._levels.append(level)
        self.root = level[0] if level else hashlib.sha256().digest()

    def proof(self, index: int) -> list[bytes]:
        siblings = [(level, (index >> height) ^ 1) for height, level in enumerate(self._levels)]
        return [level[sibling] for level, sibling in siblings if sibling < len(level)]


def is_included(data: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes) -> bool:
    if not 0 <= index < size:
        return False
    node, remaining = _leaf(data), list(proof)
    while size > 1:
        if index ^ 1 < size:
            if not remaining:
                return False
            sibling = remaining.pop(0)
            node = _node(sibling, node) if index % 2 else _node(node, sibling)
        index, size = index // 2, (size + 1) // 2
    return not remaining and node == root
