"""The BCH(63, 10, 27) code. With only 1,024 words, decoding is a comparison with all of them."""

import numpy as np
from numpy.typing import NDArray

CODE_BITS = 63
PAYLOAD_BITS = 10
PAYLOADS = 1 << PAYLOAD_BITS
CORRECTABLE_ERRORS = 13

# (x^63 + 1) / g(x) over GF(2), where g has the roots α^1 … α^26 and α^6 = α + 1.
_PARITY_CHECK_TAPS = (3, 4, 5, 6, 7, 8, 10)


def _build() -> NDArray[np.bool_]:
    words = np.zeros((PAYLOADS, CODE_BITS), dtype=np.bool_)
    for bit in range(PAYLOAD_BITS):
        words[:, bit] = np.arange(PAYLOADS) >> (PAYLOAD_BITS - 1 - bit) & 1
    for bit in range(PAYLOAD_BITS, CODE_BITS):
        for tap in _PARITY_CHECK_TAPS:
            words[:, bit] ^= words[:, bit - tap]
    words.flags.writeable = False
    return words


CODE_WORDS = _build()
"""Row R is the code word of payload R; it starts with R, highest bit first."""

_SINGLE_BITS = 1 << np.arange(PAYLOAD_BITS)
COLUMNS = (_SINGLE_BITS @ CODE_WORDS[_SINGLE_BITS]).astype("<u4")
"""For the kernel: code bit j is the parity of the payload's bits that entry j selects."""

SIGNS = np.where(CODE_WORDS, 1, -1).astype(np.float32).T.copy()
"""The code words as columns of ±1, so that one product correlates with all of them."""


def nearest(words: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each row of 63 bits, the nearest payload and the number of bits that differ."""
    agreement = np.where(words, np.float32(1), np.float32(-1)) @ SIGNS
    return agreement.argmax(axis=1), (CODE_BITS - agreement.max(axis=1)).astype(np.intp) // 2
