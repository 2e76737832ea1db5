"""The key schedule: root → a seed per provider and day → a hash chain → each window's key."""

import hashlib
import hmac
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from keyservice._authority._keys._keystore import KeyStore
from timemark._mark import DAY as DAY
from timemark._mark import KeyList, Steps, kernel
from timemark._shared import WindowKey, label

_STEP = label("chain-step")
_KEY = label("window-key")


def day_seed(store: KeyStore, root: str, provider: str, window_seconds: int, day: int) -> bytes:
    fixed = window_seconds.to_bytes(4, "big") + day.to_bytes(4, "big")
    return store.mac(root, label("day-seed") + fixed + provider.encode())


def next_state(state: bytes) -> bytes:
    return hashlib.sha256(_STEP + state).digest()


def window_key(state: bytes) -> WindowKey:
    """A one-way image of the state. The state itself would give away the rest of the day."""
    return WindowKey(hmac.digest(state, _KEY, "sha256"))


@dataclass(frozen=True)
class DerivedKeys:
    """One provider's keys for some windows. In time order, each costs one step of the chain."""

    window_seconds: int
    root_ids: NDArray[np.int64]
    starts: NDArray[np.int64]
    seeds: Mapping[tuple[int, int], bytes] = field(repr=False)
    """By root id and day."""

    @classmethod
    def derive(
        cls,
        store: KeyStore,
        roots: Mapping[int, str],
        provider: str,
        window_seconds: int,
        root_ids: NDArray[np.int64],
        starts: NDArray[np.int64],
    ) -> "DerivedKeys":
        seeds = {
            (root_id, day): day_seed(store, roots[root_id], provider, window_seconds, day)
            for root_id, day in _chains(root_ids, starts)
        }
        return cls(window_seconds, root_ids, starts, seeds)

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[WindowKey]:
        chain, step, state = (0, 0), -1, b""
        for root_id, start in zip(self.root_ids.tolist(), self.starts.tolist(), strict=True):
            wanted = start % DAY // self.window_seconds
            if chain != (root_id, start // DAY) or not 0 <= step <= wanted:
                chain = root_id, start // DAY
                step, state = 0, self.seeds[chain]
            while step < wanted:
                step, state = step + 1, next_state(state)
            yield window_key(state)

    def of_same_day(self, steps: Steps) -> KeyList:
        """Many keys of the first one's chain, for a search. No lease rests on the kernel."""
        root_id, day = int(self.root_ids[0]), int(self.starts[0]) // DAY
        if kernel.is_ready:
            seed = self.seeds[root_id, day]
            return KeyList([kernel.native.derive(seed, _STEP, _KEY, steps.astype(np.int32))])
        starts = day * DAY + steps * self.window_seconds
        return KeyList.of(replace(self, root_ids=np.full_like(starts, root_id), starts=starts))


def _chains(root_ids: NDArray[np.int64], starts: NDArray[np.int64]) -> list[tuple[int, int]]:
    return [divmod(both, 1 << 32) for both in np.unique(root_ids << 32 | starts // DAY).tolist()]
