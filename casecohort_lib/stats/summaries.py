"""Summaries of the population that weighted people stand for."""

from collections.abc import Sequence

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Floats


def weighted_sd(values: Floats, weights: Floats) -> float:
    """The standard deviation among the people for whom the weights stand."""
    if np.ptp(values) == 0:  # else the mean's rounding error would show as a spread
        return 0.0
    total = weights.sum()
    return float(np.sqrt(weights @ (values - weights @ values / total) ** 2 / (total - 1)))


def weighted_quantiles(values: Floats, weights: Floats, shares: Sequence[float] | Floats) -> Floats:
    """The smallest values at which the weighted distribution reaches these shares.

    Missing values and weights of 0 play no part. With nothing left, all are NaN.
    """
    known = np.flatnonzero(np.isfinite(values) & (weights > 0))
    if not len(known):
        return np.full(len(shares), np.nan)
    order = known[np.argsort(values[known], kind="stable")]
    reached = np.cumsum(weights[order])
    # A share that is reached exactly must not be missed by the sum's rounding error.
    wanted = np.asarray(shares) * reached[-1] * (1 - tolerances.REACHED)
    return np.asarray(values[order[np.searchsorted(reached, wanted)]])
