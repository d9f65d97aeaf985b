"""Wald limits and tests."""

import math
from statistics import NormalDist

import numpy as np

from casecohort_lib.stats.arrays import Floats


def normal_quantile(confidence: float) -> float:
    """The multiple of the standard error in a two-sided interval."""
    return NormalDist().inv_cdf(0.5 + confidence / 2)


def root(variance: Floats) -> Floats:
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def limits(estimate: Floats, error: Floats, confidence: float) -> tuple[Floats, Floats]:
    reach = normal_quantile(confidence) * error
    return estimate - reach, estimate + reach


def two_sided(z: Floats) -> Floats:
    return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z.tolist()])
