"""The native kernel, if it was built and this processor can run it. Else NumPy does its work."""

import hashlib
import hmac
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from timemark._shared import block_cipher

AES, WIDE_AES, SHA = 1, 2, 4
_NAMES = {AES: "AES", WIDE_AES: "VAES", SHA: "SHA"}

if TYPE_CHECKING:
    from timemark._mark._kernel import _native as native
else:
    try:
        native = import_module(f"{__name__}._native")
    except ImportError:
        native = None


def _agrees_with_the_libraries() -> bool:
    """A faulty compiler or processor would otherwise leave output unmarked, and nobody told."""
    seed, blocks = bytes(range(32)), np.arange(2 * 27, dtype="<u8")
    key = hmac.digest(hashlib.sha256(b"step" + seed).digest(), b"key", "sha256")
    values = np.frombuffer(block_cipher(key[:16]).update(blocks.tobytes()), "<u4")[::4]
    derived = native.derive(seed, b"step", b"key", np.ones(1, np.int32))
    return derived == key and native.evaluate(key, blocks) == values.tobytes()


def _start() -> tuple[bool, str]:
    if not native:
        return False, (
            "no native kernel, so searches take many times longer. "
            "Install a C compiler and Python's headers, and then TimeMark again"
        )
    instructions = native.use(AES | WIDE_AES | SHA)
    if not instructions & AES:
        return False, "no native kernel, since this processor has no AES instructions"
    if not _agrees_with_the_libraries():
        return False, "no native kernel, since it failed its self-test. Try another C compiler"
    names = [name for flag, name in _NAMES.items() if instructions & flag]
    return True, f"native kernel with {', '.join(names)}"


is_ready, STATUS = _start()

__all__ = ["STATUS", "is_ready", "native"]
