"""Merkle trees and their proofs, with the hashing of RFC 6962."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce

_Range = tuple[int, int]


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


class GrowingTree:
    """A tree that is only appended to, and too large to hold: any part costs one `read`.

    What is stored for leaf n, counting from 1, is its hash and then that of each whole subtree that
    ends with it, upwards.
    """

    def __init__(self, read: Callable[[Collection[int]], Mapping[int, bytes]]) -> None:
        self._read = read

    def root(self, size: int) -> bytes:
        return self._hashes([(0, size)])[0] if size else hashlib.sha256().digest()

    def grown(self, size: int, leaves: Iterable[bytes]) -> Iterator[bytes]:
        """What to store for each further leaf."""
        wholes = _whole_subtrees(0, size)
        stored = self._read([end for end, _ in wholes])
        edge = [_stored_hash(stored, *whole) for whole in wholes]
        for number, data in enumerate(leaves, size + 1):
            hashes = [_leaf(data)]
            while number % (1 << len(hashes)) == 0:
                hashes.append(_node(edge.pop(), hashes[-1]))
            edge.append(hashes[-1])
            yield b"".join(hashes)

    def inclusion_proof(self, index: int, size: int) -> list[bytes]:
        return self._hashes([sibling for sibling, _ in _descent(index, size)][::-1])

    def consistency_proof(self, old_size: int, size: int) -> list[bytes]:
        """Empty if the old tree is empty, or the same."""
        if not 0 < old_size < size:
            return []
        ranges = []
        for sibling, (start, end) in _descent(old_size - 1, size):
            ranges.append(sibling)
            if end == old_size:
                # From the first leaf, it would be the old root, which the checker has.
                ranges += [(start, end)] if start else []
                break
        return self._hashes(ranges[::-1])

    def _hashes(self, ranges: Sequence[_Range]) -> list[bytes]:
        parts = [_whole_subtrees(*leaves) for leaves in ranges]
        stored = self._read({end for wholes in parts for end, _ in wholes})
        edges = ([_stored_hash(stored, *whole) for whole in wholes] for wholes in parts)
        return [reduce(lambda right, left: _node(left, right), edge[::-1]) for edge in edges]


def _descent(index: int, size: int) -> Iterator[tuple[_Range, _Range]]:
    """From the root to a leaf: at each fork, the branch that is left aside and the one taken."""
    start, end = 0, size
    while end - start > 1:
        split = start + (1 << (end - start - 1).bit_length() - 1)
        branches = (start, split), (split, end)
        aside, (start, end) = branches[::-1] if index < split else branches
        yield aside, (start, end)


def _whole_subtrees(start: int, end: int) -> list[tuple[int, int]]:
    """Those that make up a branch, from the left: each one's last leaf and its height."""
    wholes = []
    while start < end:
        height = (end - start).bit_length() - 1
        start += 1 << height
        wholes.append((start, height))
    return wholes


def _stored_hash(stored: Mapping[int, bytes], number: int, height: int) -> bytes:
    return stored.get(number, b"")[32 * height : 32 * (height + 1)]
