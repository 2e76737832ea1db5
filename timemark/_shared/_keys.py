"""A window's key, and the labels that keep derivations apart."""

import hashlib
import hmac
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

FORMAT = 1
"""Of the mark, the keys and the deployments."""


# ECB is the bare block cipher. Nothing is encrypted here: each block is one evaluation.
_BARE = modes.ECB()


def label(purpose: str, version: int = FORMAT) -> bytes:
    """The prefix that keeps one derivation apart from every other, and from other formats."""
    return f"timemark/{version}/{purpose}\0".encode()


def block_cipher(key: bytes) -> CipherContext:
    return Cipher(algorithms.AES(key), _BARE).encryptor()


@dataclass(frozen=True, slots=True)
class WindowKey:
    """One provider's key for one window: half marks text, half authenticates receipts."""

    secret: bytes = field(repr=False)

    def cipher(self) -> CipherContext:
        return block_cipher(self.secret[:16])

    @property
    def receipt_key(self) -> bytes:
        return self.secret[16:]

    @property
    def passage_key(self) -> bytes:
        """Keys the digests of format 2. It can be shown without giving away the mark's key."""
        return hmac.digest(self.receipt_key, label("passage-key", 2), "sha256")

    @property
    def commitment(self) -> str:
        """The key's public name."""
        return hashlib.sha256(label("key-commitment") + self.secret).hexdigest()
