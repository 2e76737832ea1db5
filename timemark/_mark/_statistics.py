"""Exact tail probabilities, as natural logarithms: real marks are far below the smallest float."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def _log_sum(terms: Floats) -> Floats:
    largest = terms.max(axis=-1)
    total: Floats = largest + np.log(np.exp(terms - largest[..., None]).sum(axis=-1))
    return np.minimum(total, 0.0)


def _log_factorials(count: int) -> Floats:
    return np.cumsum(np.log(np.maximum(np.arange(count), 1)))


def log_gamma_tail(count: int, totals: ArrayLike) -> Floats:
    """ln P(a sum of `count` unit exponentials ≥ total), for each total."""
    x = np.maximum(np.asarray(totals, np.float64), 1e-300)[..., None]
    if count == 0:
        return np.zeros(x.shape[:-1])
    return _log_sum(np.arange(count) * np.log(x) - _log_factorials(count) - x)


def log_gamma_tail_bound(counts: NDArray[np.intp], log_gammas: Floats, totals: Floats) -> Floats:
    """At least `log_gamma_tail`, and close to it far out, in constant time for each total.

    `log_gammas` is ln Γ(count). The tail's terms fall faster than a geometric series.
    """
    last = counts - 1
    x = np.maximum(totals, last + 1e-9)
    bounds: Floats = np.minimum(last * np.log(x) - log_gammas - x - np.log1p(-last / x), 0.0)
    return bounds


def log_binomial_tail(trials: int, successes: int, chance: float = 0.5) -> float:
    """ln P(Binomial(trials, chance) ≥ successes)."""
    k = np.arange(successes, trials + 1)
    factorials = _log_factorials(trials + 1)
    ways = factorials[trials] - factorials[k] - factorials[trials - k]
    return float(_log_sum(ways + k * math.log(chance) + (trials - k) * math.log1p(-chance)))
