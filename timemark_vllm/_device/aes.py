"""AES-128 (FIPS 197) for a device, where no library offers it. Words are little-endian columns."""

# Triton takes the types of a kernel from its arguments.
# mypy: allow-untyped-defs, allow-incomplete-defs, allow-untyped-decorators

import numpy as np
import triton
import triton.language as tl
from numpy.typing import NDArray

ROUND_KEY_WORDS = 44


def _doubled(byte: int) -> int:
    return byte << 1 ^ (0x11B if byte & 0x80 else 0)


def _s_box() -> list[int]:
    powers = [1]
    while len(powers) < 255:  # of 3, which generates the field
        powers.append(powers[-1] ^ _doubled(powers[-1]))
    inverses = {0: 0} | {value: powers[-exponent] for exponent, value in enumerate(powers)}

    def affine(byte: int) -> int:
        spread = byte ^ byte << 1 ^ byte << 2 ^ byte << 3 ^ byte << 4
        return (spread ^ spread >> 8 ^ 0x63) & 0xFF

    return [affine(inverses[byte]) for byte in range(256)]


_S_BOX = _s_box()


def round_tables() -> NDArray[np.uint32]:
    """What a byte in each of the four rows adds to its column: in rounds 1 to 9, and in 10."""
    mixed = np.array([(_doubled(s), s, s, _doubled(s) ^ s) for s in _S_BOX], np.uint8)
    last = np.array([(s, 0, 0, 0) for s in _S_BOX], np.uint8)
    rows = [np.roll(column, row, axis=1) for column in (mixed, last) for row in range(4)]
    return np.concatenate(rows).view("<u4").ravel()


def round_keys(key: bytes) -> NDArray[np.uint32]:
    words = np.frombuffer(key, "<u4").tolist()
    constant = 1
    while len(words) < ROUND_KEY_WORDS:
        word = words[-1]
        if len(words) % 4 == 0:
            rotated = (word >> 8 | (word & 0xFF) << 24).to_bytes(4, "little")
            word = int.from_bytes(bytes(_S_BOX[byte] for byte in rotated), "little") ^ constant
            constant = _doubled(constant)
        words.append(words[-4] ^ word)
    return np.array(words, np.uint32)


@triton.jit
def encrypt(tables, keys, a, b, c, d):
    """The block of columns `a` to `d`, which are of one shape, under the round keys at `keys`."""
    a, b = a ^ tl.load(keys), b ^ tl.load(keys + 1)
    c, d = c ^ tl.load(keys + 2), d ^ tl.load(keys + 3)
    for turn in range(1, 11):
        key = keys + 4 * turn
        t0 = tables + turn // 10 * 1024
        t1, t2, t3 = t0 + 256, t0 + 512, t0 + 768
        e = tl.load(t0 + (a & 255)) ^ tl.load(t1 + (b >> 8 & 255)) ^ tl.load(key)
        e ^= tl.load(t2 + (c >> 16 & 255)) ^ tl.load(t3 + (d >> 24))
        f = tl.load(t0 + (b & 255)) ^ tl.load(t1 + (c >> 8 & 255)) ^ tl.load(key + 1)
        f ^= tl.load(t2 + (d >> 16 & 255)) ^ tl.load(t3 + (a >> 24))
        g = tl.load(t0 + (c & 255)) ^ tl.load(t1 + (d >> 8 & 255)) ^ tl.load(key + 2)
        g ^= tl.load(t2 + (a >> 16 & 255)) ^ tl.load(t3 + (b >> 24))
        h = tl.load(t0 + (d & 255)) ^ tl.load(t1 + (a >> 8 & 255)) ^ tl.load(key + 3)
        h ^= tl.load(t2 + (b >> 16 & 255)) ^ tl.load(t3 + (c >> 24))
        a, b, c, d = e, f, g, h
    return a, b, c, d
