"""Sets of one day's windows, as the bits of a number: bit i is the day's window i."""

import numpy as np
from numpy.typing import NDArray

DAY = 86_400

Windows = int
Steps = NDArray[np.intp]
"""The numbers of such windows, rising."""


def steps_of(windows: Windows) -> Steps:
    packed = np.frombuffer(windows.to_bytes(windows.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


def windows_of(steps: Steps) -> Windows:
    flags = np.bincount(steps) > 0
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
