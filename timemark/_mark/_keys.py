"""Many windows' keys at once."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timemark._shared import WindowKey

_KEY_BYTES = 32


class KeyList:
    """Keys end to end, as the kernel takes them."""

    def __init__(self, secrets: Iterable[bytes]) -> None:
        """Each of `secrets` is one key or several."""
        self.packed = b"".join(secrets)

    @classmethod
    def of(cls, keys: Iterable[WindowKey]) -> "KeyList":
        return keys if isinstance(keys, KeyList) else cls(key.secret for key in keys)

    def __len__(self) -> int:
        return len(self.packed) // _KEY_BYTES

    def __getitem__(self, index: int) -> WindowKey:
        return WindowKey(self.packed[index * _KEY_BYTES : (index + 1) * _KEY_BYTES])

    def __iter__(self) -> Iterator[WindowKey]:
        return map(self.__getitem__, range(len(self)))

    def part(self, indices: slice | NDArray[np.integer[Any]]) -> "KeyList":
        return KeyList([np.frombuffer(self.packed, f"V{_KEY_BYTES}")[indices].tobytes()])
