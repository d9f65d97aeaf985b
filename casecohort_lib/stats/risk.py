"""Cumulative hazards and pure risks of given subjects, by the delta method."""

import sys
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.hazard import Hazards

_BLOCK_ROWS = 1 << 12


@dataclass(frozen=True)
class Positive:
    """Estimates (n,) with the variance of their logarithms (4, n); 0 for an estimate of 0."""

    estimate: Floats
    log_variance: Floats

    @property
    def variance(self) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.log_variance * self.estimate**2


def cumulative_hazard(hazards: Hazards, covariates: Floats, which: Ints) -> Positive:
    """exp(β'x)·Λ0 for each row of covariates (n, terms), with the hazard that `which` names."""
    offset = covariates - hazards.centre[which]
    base = hazards.cumulative[which]
    some = base > 0
    base = np.where(some, base, 1)
    log_variance = hazards.variance[:, which] / base**2
    cross = 2 * hazards.cross_covariance.transpose(0, 2, 1)
    for start in range(0, len(which), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        slope = offset[rows] @ hazards.beta_covariance + cross[:, which[rows]] / base[rows, None]
        log_variance[:, rows] += np.einsum("cij,ij->ci", slope, offset[rows])
    with np.errstate(over="ignore"):
        estimate = np.where(some, np.exp(offset @ hazards.beta + np.log(base)), 0)
    return Positive(estimate, log_variance * some)


def pure_risk(hazards: Hazards, covariates: Floats, which: Ints) -> Positive:
    """π = 1 − exp(−exp(β'x)·Λ0)."""
    hazard = cumulative_hazard(hazards, covariates, which)
    bounded = np.minimum(np.maximum(hazard.estimate, sys.float_info.min), 700)
    elasticity = bounded / np.expm1(bounded)  # ∂ log π / ∂ log hazard
    return Positive(-np.expm1(-hazard.estimate), hazard.log_variance * elasticity**2)


def baseline_covariance(hazards: Hazards) -> tuple[Floats, Floats | None]:
    """For Λ0 at covariates 0: its covariance with β and, for a single baseline, with itself."""
    drift = hazards.cumulative[:, None] * hazards.centre
    cross = hazards.cross_covariance - hazards.beta_covariance @ drift.T
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(-hazards.centre @ hazards.beta)
        if hazards.covariance is None:
            return factor * cross, None
        transposed = hazards.cross_covariance.transpose(0, 2, 1)
        full = hazards.covariance - drift @ cross - transposed @ drift.T
        return factor * cross, np.outer(factor, factor) * full


def normal_quantile(confidence: float) -> float:
    """The multiple of the standard error in a two-sided Wald interval."""
    return NormalDist().inv_cdf(0.5 + confidence / 2)


def log_interval(
    estimate: Floats, log_variance: Floats, confidence: float, cap: float = np.inf
) -> tuple[Floats, Floats]:
    """Wald limits on the log scale. An estimate of 0 has none."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.exp(normal_quantile(confidence) * np.sqrt(log_variance))
        positive = np.where(estimate > 0, estimate, np.nan)
        return positive / spread, np.minimum(positive * spread, cap)
