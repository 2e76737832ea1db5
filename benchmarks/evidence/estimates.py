"""Figures with their 95% confidence intervals, in the form that the summaries store."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

Summary = dict[str, Any]


def share(outcomes: ArrayLike) -> Summary:
    """With Clopper and Pearson's exact interval."""
    count, of = int(np.sum(outcomes)), int(np.size(outcomes))
    interval = stats.binomtest(count, of).proportion_ci()
    return {"count": count, "of": of, **_estimate(count / of, *interval)}


def mean(values: ArrayLike) -> Summary:
    """With Student's interval. There must be one value for each text, since tokens correlate."""
    centre = np.mean(values)
    margin = stats.t.ppf(0.975, np.size(values) - 1) * stats.sem(values)
    return _estimate(centre, centre - margin, centre + margin)


def difference(first: ArrayLike, second: ArrayLike) -> Summary:
    """Of two independent means, with Welch's interval and p-value."""
    test = stats.ttest_ind(first, second, equal_var=False)
    estimate = _estimate(np.mean(first) - np.mean(second), *test.confidence_interval())
    return estimate | {"p": round(float(test.pvalue), 4)}


def quantiles(values: ArrayLike) -> Summary:
    shares = {"least": 0, "median": 0.5, "ninth_decile": 0.9, "most": 1}
    return {name: round(float(np.quantile(values, q)), 2) for name, q in shares.items()}


def _estimate(value: float, low: float, high: float) -> Summary:
    return {"value": round(float(value), 4), "interval": np.round([low, high], 4).tolist()}
