"""Many estimates at once: pooling over groups, and false discovery rates over markers."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats

# Each group's term of the restricted likelihood bends over a factor of about e in τ², so a grid
# this fine has a point between any maximum and its neighbouring minima, save for mere ripples.
_GRID_RATIO = 1.05


@dataclass(frozen=True)
class Pooled:
    """One pooled estimate, with NaN for whatever does not apply. `i2` is in percent."""

    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    tau2: float
    i2: float
    q: float
    q_p_value: float
    prediction_low: float
    prediction_high: float
    groups: int


def pool(
    estimates: Floats, variances: Floats, confidence: float, hartung_knapp: bool = False
) -> tuple[Pooled, Pooled]:
    """The fixed-effect and the REML random-effects pool of estimates (groups,).

    Hartung–Knapp bears on the random-effects pool alone. A single group is returned as it is,
    with nothing said of heterogeneity.
    """
    from scipy.special import chdtrc

    if estimates.shape != variances.shape or estimates.ndim != 1:
        raise ValueError("Pooling needs one variance for each estimate.")
    if not (np.isfinite(estimates) & np.isfinite(variances) & (variances > 0)).all():
        raise ValueError("Pooling needs finite estimates with positive variances.")
    groups = len(estimates)
    if not groups:
        nothing = _wald(nan, nan, confidence, groups)
        return nothing, nothing
    mean, variance, q = _weighted_mean(estimates, variances)
    fixed = _wald(mean, variance, confidence, groups)
    if groups == 1:
        return fixed, fixed

    freedom = groups - 1
    q_p_value = float(chdtrc(freedom, q))
    fixed = replace(fixed, q=q, q_p_value=q_p_value, i2=100 * (1 - freedom / max(q, freedom)))

    tau2 = _restricted_maximum(estimates, variances)
    mean, variance, spread = _weighted_mean(estimates, variances + tau2)
    if hartung_knapp:
        # Identical estimates would give an interval of no width, which is no interval.
        variance *= spread / freedom if np.ptp(estimates) > 0 else nan
    t_freedom = freedom if hartung_knapp else None
    reach = _quantile(confidence, t_freedom) * (variance + tau2) ** 0.5
    typical_variance = freedom / float(_residual_precision(1 / variances))
    return fixed, replace(
        _wald(mean, variance, confidence, groups, t_freedom),
        tau2=tau2,
        i2=100 * tau2 / (tau2 + typical_variance),
        q=q,
        q_p_value=q_p_value,
        prediction_low=mean - reach,
        prediction_high=mean + reach,
    )


def benjamini_hochberg(p: Floats) -> Floats:
    """False discovery rates (q-values) for p (tests,). A NaN stays, and counts as no test."""
    tested = np.flatnonzero(~np.isnan(p))
    descending = tested[np.argsort(-p[tested])]
    ranks = np.arange(len(tested), 0, -1)
    q = np.full(len(p), nan)
    q[descending] = np.minimum.accumulate(p[descending] * (len(tested) / ranks))
    return q


def _weighted_mean(estimates: Floats, variances: Floats) -> tuple[float, float, float]:
    """The inverse-variance mean, its variance, and the weighted sum of squares around it."""
    weights = 1 / variances
    mean = float((weights / weights.sum()) @ estimates)
    return mean, float(1 / weights.sum()), float(weights @ (estimates - mean) ** 2)


def _quantile(confidence: float, freedom: int | None) -> float:
    """Student's, or the normal one for no `freedom`."""
    from scipy.special import ndtri, stdtrit

    level = 0.5 + confidence / 2
    return float(ndtri(level) if freedom is None else stdtrit(freedom, level))


def _wald(
    mean: float, variance: float, confidence: float, groups: int, freedom: int | None = None
) -> Pooled:
    from scipy.special import ndtr, stdtr

    error = variance**0.5
    reach = _quantile(confidence, freedom) * error
    statistic = -abs(mean) / error
    p = 2 * float(ndtr(statistic) if freedom is None else stdtr(freedom, statistic))
    return Pooled(
        estimate=mean,
        std_error=error,
        conf_low=mean - reach,
        conf_high=mean + reach,
        p_value=p,
        tau2=nan,
        i2=nan,
        q=nan,
        q_p_value=nan,
        prediction_low=nan,
        prediction_high=nan,
        groups=groups,
    )


def _residual_precision(weights: Floats) -> Floats:
    """Σw − Σw²/Σw along the last axis, summed over pairs so that a dominant w cannot cancel."""
    running = np.cumsum(weights, axis=-1)
    return np.asarray(2 * (weights[..., 1:] * running[..., :-1]).sum(axis=-1) / running[..., -1])


def _restricted_maximum(estimates: Floats, variances: Floats) -> float:
    """The τ² ≥ 0 of the highest restricted likelihood, which can have several maxima."""
    unit = float(variances.min())
    estimates, variances = (estimates - estimates.mean()) / unit**0.5, variances / unit

    def rising(tau2: Floats) -> Bools:
        weights = 1 / (variances + tau2[:, None])
        residuals = estimates - (weights @ estimates / weights.sum(axis=1))[:, None]
        return np.asarray(((weights * residuals) ** 2).sum(axis=1) > _residual_precision(weights))

    def deviance(tau2: float) -> float:
        _, variance, spread = _weighted_mean(estimates, variances + tau2)
        return float(np.log(variances + tau2).sum() - np.log(variance) + spread)

    # Beyond this, the score's first term is below k·range²/τ⁴ and its second above (k−1)/2τ².
    limit = 2 * max(variances.max(), 4 * np.ptp(estimates) ** 2)
    points = int(np.log1p(limit) / np.log(_GRID_RATIO)) + 2
    grid = _GRID_RATIO ** np.arange(points) - 1
    up = rising(grid)
    peaks = np.flatnonzero(up[:-1] & ~up[1:])
    low, high = grid[peaks], grid[peaks + 1]
    for _ in range(np.finfo(np.float64).nmant if len(peaks) else 0):
        middle = (low + high) / 2
        up = rising(middle)
        low, high = np.where(up, middle, low), np.where(up, high, middle)
    return unit * float(min([0.0, *low], key=deviance))
