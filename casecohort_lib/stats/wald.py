"""Wald limits and tests."""

import math
from statistics import NormalDist

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Floats


def normal_quantile(confidence: float) -> float:
    """The multiple of the standard error in a two-sided interval."""
    return NormalDist().inv_cdf(0.5 + confidence / 2)


def root(variance: Floats) -> Floats:
    """Standard errors from variances. A negative variance gives NaN."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def limits(
    estimate: Floats, error: Floats, confidence: float, df: Floats | None = None
) -> tuple[Floats, Floats]:
    """Lower and upper confidence limits, from the normal or, with `df`, Student's t."""
    if df is None:
        reach = normal_quantile(confidence) * error
    else:
        from scipy.special import stdtrit

        reach = stdtrit(df, 0.5 + confidence / 2) * error
    return estimate - reach, estimate + reach


def two_sided(z: Floats, df: Floats | None = None) -> Floats:
    """p-values for estimates over their errors, from the normal or, with `df`, Student's t."""
    if df is None:
        return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z.tolist()])
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(df, -np.abs(z)))


def joint(statistic: float, df: int, increase: float, copies: int) -> float:
    """The p-value of a joint Wald test, whose statistic is chi-square with `df`.

    If imputation raised the variances by the share `increase`, it is that of the D1 test.
    """
    from scipy.special import chdtrc, fdtrc

    if increase < tolerances.SAME_COPIES:
        return float(chdtrc(df, statistic))
    between_df = df * (copies - 1)
    if between_df > 4:
        denominator = 4 + (between_df - 4) * (1 + (1 - 2 / between_df) / increase) ** 2
    else:
        denominator = between_df * (1 + 1 / df) * (1 + 1 / increase) ** 2 / 2
    return float(fdtrc(df, denominator, statistic / df))


def combinations(weights: Floats, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Linear combinations (m, k) of k estimates, and the standard error of each."""
    variances = ((weights @ covariance) * weights).sum(axis=1)
    return weights @ values, root(variances)
