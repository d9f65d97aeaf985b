"""Cumulative hazards and pure risks of given people, by the delta method.

This is a fast path: one joint covariance of β and the hazards serves any number of people.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.stats import rounding
from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.estimands import LOG, LOG_RISK, Estimates
from casecohort_lib.stats.influence import Influences, pass_back
from casecohort_lib.stats.sample import Sample

_BLOCK_ROWS = 1 << 12


@dataclass(frozen=True)
class Hazards:
    """Cumulative hazards at `centre`, by interval and then by stratum, with β.

    Covariances have the four components on their first axis.
    """

    beta: Floats
    centre: Floats  # (hazards, terms)
    cumulative: Floats  # (hazards,)
    beta_covariance: Floats  # (4, terms, terms)
    cross_covariance: Floats  # (4, terms, hazards)
    variance: Floats  # (4, hazards)
    covariance: Floats | None  # (4, hazards, hazards), for a single baseline
    magnitude: Floats  # (hazards,): of the terms summed in `variance`, as `rounding` takes it


def estimate_hazards(
    sample: Sample, beta: Floats, on_beta: Influences, beta_covariance: Floats, intervals: Floats
) -> Hazards:
    """The cumulative baseline hazards over the intervals, with their joint covariance with β.

    A hazard's influence is its direct part less z(β)' ∫ E dΛ. The covariances are put together in
    the same way, from `on_beta`, the influences on β, and their own covariance.
    """
    baseline = replace(sample, period=None).baseline(beta)  # one origin for all of an interval
    cumulative, drift = baseline.cumulative(intervals)
    z, a = map(sample.episodes.column_sums, baseline.derivatives(intervals))
    direct = pass_back(z, a, sample.design, sample.calibration)
    direct_cross = sample.covariance(on_beta, direct)
    squares = sample.covariance(direct)
    cross = direct_cross - beta_covariance @ drift.T
    magnitude = rounding.magnitudes(squares) + np.abs(drift) @ rounding.magnitudes(beta_covariance)
    if squares.ndim == 3:
        summed = squares - drift @ cross - direct_cross.transpose(0, 2, 1) @ drift.T
        full = rounding.mended(summed, magnitude)
        variance = rounding.variances(full)
    else:
        full = None
        variance = squares - ((cross + direct_cross) * drift.T).sum(axis=1)
        variance = rounding.mended(variance, magnitude)
    centre = baseline.centre[np.arange(len(cumulative)) % len(baseline.centre)]
    return Hazards(
        beta=beta,
        centre=centre,
        cumulative=cumulative,
        beta_covariance=beta_covariance,
        cross_covariance=cross,
        variance=variance,
        covariance=full,
        magnitude=magnitude,
    )


def cumulative_hazard(hazards: Hazards, covariates: Floats, which: Ints) -> Estimates:
    """Cumulative hazards exp(β'x)·Λ0, one for each row x of covariates (n, terms).

    `which` gives each row's Λ0, as a position among the `hazards`.
    """
    offset = covariates - hazards.centre[which]
    base = hazards.cumulative[which]
    some = base > 0
    base = np.where(some, base, 1)
    log_variance: Floats = hazards.variance[:, which] / base**2
    cross = 2 * hazards.cross_covariance.transpose(0, 2, 1)
    for start in range(0, len(which), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        slope = offset[rows] @ hazards.beta_covariance + cross[:, which[rows]] / base[rows, None]
        log_variance[:, rows] += np.einsum("cij,ij->ci", slope, offset[rows])
    through_beta = np.abs(offset) @ rounding.magnitudes(hazards.beta_covariance)
    log_variance = rounding.mended(log_variance, hazards.magnitude[which] / base + through_beta)
    with np.errstate(over="ignore"):
        estimate = np.where(some, np.exp(offset @ hazards.beta + np.log(base)), 0)
    return Estimates(estimate, log_variance * some, LOG)


def pure_risk(hazards: Hazards, covariates: Floats, which: Ints) -> Estimates:
    """Pure risks π = 1 − exp(−exp(β'x)·Λ0). The arguments are those of `cumulative_hazard`."""
    hazard = cumulative_hazard(hazards, covariates, which)
    bounded = np.minimum(np.maximum(hazard.value, sys.float_info.min), 700)
    elasticity = bounded / np.expm1(bounded)  # ∂ log π / ∂ log hazard
    return Estimates(-np.expm1(-hazard.value), hazard.covariance * elasticity**2, LOG_RISK)


def baseline_covariance(hazards: Hazards) -> tuple[Floats, Floats | None]:
    """For Λ0 at covariates 0: its covariance with β and, for a single baseline, with itself."""
    drift = hazards.cumulative[:, None] * hazards.centre
    cross = hazards.cross_covariance - hazards.beta_covariance @ drift.T
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(-hazards.centre @ hazards.beta)
        if hazards.covariance is None:
            return factor * cross, None
        transposed = hazards.cross_covariance.transpose(0, 2, 1)
        summed = hazards.covariance - drift @ cross - transposed @ drift.T
        through_beta = np.abs(drift) @ rounding.magnitudes(hazards.beta_covariance)
        full = rounding.mended(summed, hazards.magnitude + through_beta)
        return factor * cross, np.outer(factor, factor) * full
