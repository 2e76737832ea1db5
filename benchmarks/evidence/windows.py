"""A year of one-minute windows, keyed by the product's schedule from fixed day seeds."""

import hashlib
from collections.abc import Iterable

import numpy as np

from keyservice._authority._keys._schedule import DAY, DerivedKeys
from keyservice._shared._api import Grant, Lease
from timemark._mark._deployment import Deployment
from timemark._shared._keys import WindowKey

WINDOW_SECONDS = 60
YEAR = 365 * DAY // WINDOW_SECONDS

_SEEDS = {(0, day): hashlib.sha256(b"benchmark day %d" % day).digest() for day in range(365)}


def keys_of(windows: Iterable[int]) -> DerivedKeys:
    starts = np.fromiter(windows, np.int64) * WINDOW_SECONDS
    return DerivedKeys(WINDOW_SECONDS, np.zeros_like(starts), starts, _SEEDS)


def key_of(window: int) -> WindowKey:
    [key] = keys_of([window])
    return key


class Calendar:
    """A `marker`'s clock and key service in one, so that each text of a batch has its own window.

    Keys are held without end, and receipts are dropped.
    """

    def __init__(self, window: int) -> None:
        self.window = window

    def now(self) -> float:
        return self.window * WINDOW_SECONDS + 1

    steady = now

    def register(self, deployment: Deployment) -> None:
        pass

    def lease(self, deployment_id: str) -> Grant:
        start = self.window * WINDOW_SECONDS
        lease = Lease(key_of(self.window), start, start + WINDOW_SECONDS, 1 << 40)
        return Grant(self.now(), (lease,), renew_at=lease.end)

    def submit_receipts(self, key_commitment: str, receipts: bytes) -> None:
        pass
