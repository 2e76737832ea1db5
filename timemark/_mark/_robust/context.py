"""Contexts: the last folded bytes of the output, and the role that a public hash gives each."""

import codecs
import hashlib
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from timemark._mark._codebook import CODE_BITS, CODE_WORDS
from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Role
from timemark._mark._prf import Domain
from timemark._shared import block_cipher, label
from timemark._text import SILENT, Token, fold_bytes

# NumPy is slow to take in an enum.
_STAGE_ONE = int(Role.STAGE_ONE)


class _PublicHash(threading.local):
    def __init__(self) -> None:
        self.cipher = block_cipher(hashlib.sha256(label("context")).digest()[:16])


_PUBLIC = _PublicHash()


class Context:
    """Follows an output token by token."""

    __slots__ = ("_folded", "_unfinished", "_width", "current")

    def __init__(self, width: int) -> None:
        self._width = width
        self._folded = b""
        self._unfinished = b""
        self.current: bytes | None = None
        """None until the output has filled the width."""

    def extend(self, token: Token) -> None:
        folded = token.folded
        if self._unfinished or not token.is_whole:
            data = self._unfinished + token.data
            _, whole = codecs.utf_8_decode(data, "surrogateescape", False)
            folded, self._unfinished = fold_bytes(data[:whole]), data[whole:]
        self._folded = (self._folded + folded)[-self._width :]
        tail = (self._folded + self._unfinished)[-self._width :]
        self.current = tail if len(tail) == self._width else None


class RobustCursor:
    __slots__ = ("_vocabulary", "context", "used")

    def __init__(self, deployment: Deployment) -> None:
        self._vocabulary = deployment.vocabulary
        self.context = Context(deployment.context_bytes)
        self.used: set[bytes] = set()

    def advance(self, token_id: int) -> None:
        token = self._vocabulary[token_id]
        if token.class_id != SILENT and self.context.current:
            self.used.add(self.context.current)
        self.context.extend(token)


def allocate(
    contexts: Sequence[bytes], stage_one_share: int
) -> tuple[NDArray[np.uint64], NDArray[np.intp]]:
    """Each context's 64-bit id, and its role: Stage I, or the code bit that it carries."""
    hashed = _PUBLIC.cipher.update(b"".join([c.ljust(16, b"\0") for c in contexts]))
    words = np.frombuffer(hashed, "<u8").reshape(-1, 2)
    bits = ((words[:, 1] >> 32) % CODE_BITS).astype(np.intp)
    return words[:, 0], np.where(words[:, 1] & 0xFF < stage_one_share, _STAGE_ONE, bits)


def keying(
    roles: NDArray[np.intp], payloads: NDArray[np.intp] | int
) -> tuple[NDArray[np.intp], NDArray[np.uint32]]:
    """For each position, its block's tweak and the mask that turns u into 1 − u for a 0 bit."""
    first = roles == _STAGE_ONE
    tweaks = np.where(
        first, Domain.ROBUST_STAGE_ONE.tweak(payloads), Domain.ROBUST_STAGE_TWO.tweak()
    )
    keep = first | CODE_WORDS[payloads, roles % CODE_BITS]
    return tweaks, np.where(keep, np.uint32(0), np.uint32(0xFFFFFFFF))
