import hashlib

import pytest

from timemark._evidence._merkle import MerkleTree, is_included


def root_as_the_rfc_defines_it(leaves):
    if len(leaves) <= 1:
        return hashlib.sha256(b"\0" + leaves[0] if leaves else b"").digest()
    split = 1 << (len(leaves) - 1).bit_length() - 1
    halves = map(root_as_the_rfc_defines_it, (leaves[:split], leaves[split:]))
    return hashlib.sha256(b"\1" + b"".join(halves)).digest()


@pytest.mark.parametrize("size", [0, 1, 2, 3, 5, 6, 7, 8, 13, 33])
def test_roots_and_proofs(size):
    leaves = [bytes([n]) for n in range(size)]
    tree = MerkleTree(leaves)
    assert tree.root == root_as_the_rfc_defines_it(leaves)
    for index, leaf in enumerate(leaves):
        proof = tree.proof(index)
        assert is_included(leaf, index, size, proof, tree.root)
        assert not is_included(b"other", index, size, proof, tree.root)
        assert not is_included(leaf, index + 1, size, proof, tree.root)
        assert not is_included(leaf, index, size, [*proof, tree.root], tree.root)
        assert not proof or not is_included(leaf, index, size, proof[:-1], tree.root)
