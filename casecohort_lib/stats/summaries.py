"""Summaries of the population that weighted people stand for."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats

_BEYOND_CHANCE = 4  # standard errors
_FAR = 0.2  # of a range, beyond either end of it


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


def is_far_outside(values: Floats | float, seen: Floats) -> Bools:
    """Mark the values that lie well beyond those `seen`: (n,), or (n, k) for a mark a column."""
    low, high = seen.min(axis=0), seen.max(axis=0)
    margin = _FAR * (high - low)
    return np.asarray((values < low - margin) | (values > high + margin))


def is_commoner_than_drawn(marks: Bools, others: Bools, weights: Floats) -> bool:
    """Whether a mark is commoner among the `others` than chance explains, given a draw from them.

    `weights` are those of the people drawn, and 0 for everyone else.
    """
    if not weights.any():
        return True
    drawn = weights.sum() ** 2 / (weights @ weights)  # as many unweighted people tell as much
    undrawn = int(others.sum())
    in_draw = np.average(marks, weights=weights)
    in_others = marks[others].mean()
    common = (drawn * in_draw + undrawn * in_others) / (drawn + undrawn)
    variance = max(common * (1 - common), 0) * (1 / drawn + 1 / undrawn)
    return bool(in_others - in_draw > _BEYOND_CHANCE * np.sqrt(variance))


def is_lone_extreme(value: float, values: Floats, fewest: int) -> bool:
    """Whether this is the lowest or highest of the values, and fewer than `fewest` have it."""
    is_extreme = value <= values.min() or value >= values.max()
    return bool(is_extreme and np.count_nonzero(values == value) < fewest)


def inner_range(low: float, high: float, values: Floats, fewest: int) -> tuple[float, float]:
    """Round numbers inside (low, high), with at least `fewest` values at or beyond each.

    The step of rounding is between a hundredth and a thousandth of the range. If the values leave
    no room for such a range, it is of round numbers around the one given.
    """
    ordered = np.sort(values)
    if len(ordered) >= 2 * fewest:
        first, last = max(low, ordered[fewest - 1]), min(high, ordered[-fewest])
        if first < last:
            decimals = 2 - math.floor(math.log10(last - first))
            return _rounded(first, decimals, math.ceil), _rounded(last, decimals, math.floor)
    decimals = -math.floor(math.log10(high - low or abs(high) or 1))
    return _rounded(low, decimals, math.floor) or low, _rounded(high, decimals, math.ceil)


def _rounded(value: float, decimals: int, direction: Callable[[float], int]) -> float:
    steps = direction(round(value * 10.0**decimals, 6))
    return round(steps / 10.0**decimals, decimals)
