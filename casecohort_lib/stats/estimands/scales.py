"""Scales that keep limits in range, and the comparisons of two risks."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, xlog1py

from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import Estimand, Estimates, Scale

LOG_LOG = Scale(
    lambda risk: np.log(-np.log1p(-risk)),
    lambda scaled: -np.expm1(-np.exp(scaled)),
    lambda risk: -xlog1py(1 - risk, -risk),
)
LOGIT = Scale(logit, expit, lambda share: share * (1 - share))
ATANH = Scale(np.arctanh, np.tanh, lambda difference: 1 - difference**2)
# −log(1 − x), whose sign keeps the lower limit first
LOG_COMPLEMENT = Scale(lambda x: -np.log1p(-x), lambda scaled: -np.expm1(-scaled), lambda x: 1 - x)


def rescaled(estimates: Estimates, scale: Scale) -> Estimates:
    """The same estimates with their covariance on another scale, by the delta method.

    A value at an end of the new scale has variance 0, and no limits.
    """
    with np.errstate(all="ignore"):
        slope = scale.slope(estimates.value)
        factor = np.where(slope == 0, 0, estimates.scale.slope(estimates.value) / slope)
    factor = np.where(np.isnan(estimates.value), np.nan, factor)
    factors = factor**2 if estimates.covariance.ndim == 2 else np.outer(factor, factor)
    between = estimates.between
    between = between and replace(between, covariance=between.covariance * factors)
    return replace(
        estimates, covariance=estimates.covariance * factors, scale=scale, between=between
    )


def difference(first: Estimand, second: Estimand) -> Estimand:
    """Each value of the first estimand less its counterpart in the second."""
    ones = np.ones(len(first.value))
    return _of_pair(first, second, first.value - second.value, ones, -ones)


def ratio(first: Estimand, second: Estimand) -> Estimand:
    """Each value of the first estimand over its counterpart in the second, or NaN if that is 0."""
    inverse = 1 / np.where(second.value == 0, np.nan, second.value)
    value = first.value * inverse
    return _of_pair(first, second, value, inverse, -value * inverse)


def attributable_fraction(as_is: Estimand, without: Estimand) -> Estimand:
    """The share of each risk that would go without the exposure: 1 − without/as_is."""
    left = ratio(without, as_is)
    return Estimand(1 - left.value, -left.z, None if left.a is None else -left.a)


def _of_pair(
    first: Estimand, second: Estimand, value: Floats, on_first: Floats, on_second: Floats
) -> Estimand:
    pairs = (first, on_first), (second, on_second)
    a = [part.a * slope for part, slope in pairs if part.a is not None]
    z = first.z * on_first + second.z * on_second
    return Estimand(value, z, np.sum(a, axis=0) if a else None)
