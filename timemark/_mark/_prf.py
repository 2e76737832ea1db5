"""The keyed function: AES-128 on one block per (context, token) pair."""

import enum
from collections.abc import Sequence
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import CipherContext
from numpy.typing import NDArray

from timemark._mark import _kernel
from timemark._mark._codebook import PAYLOAD_BITS
from timemark._mark._keys import KeyList

Blocks = NDArray[np.uint64]
Values = NDArray[np.uint32]


class Domain(enum.IntEnum):
    ROBUST_STAGE_ONE = 1
    ROBUST_STAGE_TWO = 2
    PAPER_STAGE_ONE = 3
    PAPER_STAGE_TWO = 4

    def tweak(self, payload: Any = 0) -> Any:
        """The last two bytes of a block, for one payload or an array of them."""
        return self.value << PAYLOAD_BITS | payload


def make_blocks(contexts: Any, items: Any, tweaks: Any) -> Blocks:
    """Pack 64-bit contexts, 48-bit items and 16-bit tweaks, broadcast against each other."""
    second = np.asarray(items, np.uint64) | np.asarray(tweaks).astype(np.uint64) << np.uint64(48)
    blocks = np.empty((*second.shape, 2), dtype="<u8")
    blocks[..., 0] = contexts
    blocks[..., 1] = second
    return blocks


def evaluate_each(ciphers: Sequence[CipherContext], blocks: Sequence[Blocks]) -> Values:
    """Each cipher on its own blocks; the 32-bit results in one flat array."""
    output = b"".join([c.update(b.tobytes()) for c, b in zip(ciphers, blocks, strict=True)])
    return np.frombuffer(output, "<u4")[::4]


def evaluate_all(ciphers: Sequence[CipherContext], blocks: Blocks) -> Values:
    """Every cipher on the same blocks; one row of 32-bit results per cipher."""
    plain = blocks.tobytes()
    # The library wants room for one block more than it writes.
    output = np.empty(len(ciphers) * len(plain) + 16, np.uint8)
    room = output.data
    for row, cipher in enumerate(ciphers):
        cipher.update_into(plain, room[row * len(plain) :])
    return output[:-16].view("<u4").reshape(len(ciphers), len(blocks), 4)[:, :, 0]


def evaluate_keys(keys: KeyList, blocks: Blocks) -> Values:
    """Like `evaluate_all`. The kernel sets up a key a hundred times faster than the library."""
    if not _kernel.is_ready:
        return evaluate_all([key.cipher() for key in keys], blocks)
    values = np.frombuffer(_kernel.native.evaluate(keys.packed, blocks), "<u4")
    return values.reshape(len(keys), len(blocks))
