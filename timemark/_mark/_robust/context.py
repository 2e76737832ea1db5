"""Contexts: the last folded bytes of the output, and the role that a public hash gives each."""

import codecs
import copy
import hashlib
import threading
from collections.abc import Iterable
from typing import Self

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

PUBLIC_KEY = hashlib.sha256(label("context")).digest()[:16]


class _PublicHash(threading.local):
    def __init__(self) -> None:
        self.cipher = block_cipher(PUBLIC_KEY)


_PUBLIC = _PublicHash()


class Context:
    """Follows an output token by token."""

    __slots__ = ("_width", "current", "folded", "unfinished")

    def __init__(self, width: int) -> None:
        self._width = width
        self.folded = b""
        self.unfinished = b""
        self.current: bytes | None = None
        """None until the output has filled the width."""

    def extend(self, token: Token) -> None:
        folded = token.folded
        if self.unfinished or not token.is_whole:
            data = self.unfinished + token.data
            _, whole = codecs.utf_8_decode(data, "surrogateescape", False)
            folded, self.unfinished = fold_bytes(data[:whole]), data[whole:]
        self.folded = (self.folded + folded)[-self._width :]
        tail = (self.folded + self.unfinished)[-self._width :]
        self.current = tail if len(tail) == self._width else None


class RobustCursor:
    __slots__ = ("_inherited", "_vocabulary", "context", "used")

    def __init__(self, deployment: Deployment) -> None:
        self._vocabulary = deployment.vocabulary
        self.context = Context(deployment.context_bytes)
        self.used: set[bytes] = set()
        self._inherited: tuple[set[bytes], ...] = ()

    def has_used(self, context: bytes) -> bool:
        if context in self.used:
            return True
        return bool(self._inherited) and any(context in used for used in self._inherited)

    def branch(self) -> Self:
        twin = copy.copy(self)
        twin.context = copy.copy(self.context)
        # Shared, since a long text has used too many contexts to copy at each step.
        twin.used, twin._inherited = set(), (*self._inherited, self.used)
        return twin

    def advance(self, token_id: int) -> None:
        token = self._vocabulary[token_id]
        if token.class_id != SILENT and self.context.current:
            self.used.add(self.context.current)
        self.context.extend(token)


def hash_contexts(contexts: Iterable[bytes]) -> bytes:
    return _PUBLIC.cipher.update(b"".join([context.ljust(16, b"\0") for context in contexts]))


def allocate(
    contexts: Iterable[bytes], stage_one_share: int
) -> tuple[NDArray[np.uint64], NDArray[np.intp]]:
    """Each context's 64-bit id, and its role: Stage I, or the code bit that it carries."""
    words = np.frombuffer(hash_contexts(contexts), "<u8").reshape(-1, 2)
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
