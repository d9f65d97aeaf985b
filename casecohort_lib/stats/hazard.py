"""Breslow's baseline hazard, and its joint covariance with the coefficients."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Floats, centre_within, group_sums, standardise
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.influence import Influences, pass_back
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample


@dataclass(frozen=True)
class BaselineHazard:
    """The hazard of a subject whose covariates are their stratum's `centre`, at each event time.

    The hazard at covariates 0 can overflow (think of a calendar year); this one cannot.
    """

    risk_sets: RiskSets
    centre: Floats  # (strata, terms)
    relative_hazard: Floats  # (subjects,), 0 outside phase three
    events: Floats  # unweighted, cases with lost covariates included
    inverse_total: Floats  # 1/S0, and 0 where nobody of the sample is at risk
    mean: Floats  # E − centre: (times, terms)

    @classmethod
    def of(
        cls, risk_sets: RiskSets, covariates: Floats, weights: Floats, beta: Floats
    ) -> "BaselineHazard":
        used = weights > 0
        scaled, centre, scale = standardise(covariates, used)
        follow_up = risk_sets.follow_up
        means = centre_within(scaled, used, follow_up.stratum, follow_up.strata)
        centre = centre + means * scale
        relative_hazard = np.exp(scaled @ (beta * scale)) * used
        total, first_moment = risk_sets.moments(weights * relative_hazard, scaled)
        inverse = 1 / np.where(total > 0, total, np.inf)
        mean = first_moment * inverse[:, None] * scale
        events = np.bincount(risk_sets.case_time, minlength=len(total)).astype(np.float64)
        return cls(risk_sets, centre, relative_hazard, events, inverse, mean)

    @property
    def increments(self) -> Floats:
        return self.events * self.inverse_total

    def cumulative(self, intervals: Floats) -> tuple[Floats, Floats]:
        """Λ (hazards,) and ∫ E dΛ (hazards, terms), ordered by interval and then by stratum."""
        stratum, strata = self.risk_sets.time_stratum, self.risk_sets.follow_up.strata
        inside = self.risk_sets.inside(intervals).T
        if strata == 1:
            increments = inside * self.increments
            return increments.sum(axis=1), increments @ self.mean
        steps = self.increments[:, None] * np.column_stack([np.ones(len(stratum)), self.mean])
        sums = np.vstack([group_sums(steps[times], stratum[times], strata) for times in inside])
        return sums[:, 0], sums[:, 1:]

    def derivatives(self, intervals: Floats) -> tuple[Columns, Columns]:
        """With β held fixed, z = −exp(β'Xᵢ) ∫ Yᵢ dΛ/S0 and a = ∫ dNᵢ/S0.

        Dense for a single baseline, and sparse for several.
        """
        risk_sets = self.risk_sets
        inverse = risk_sets.inside(intervals) * self.inverse_total[:, None]
        z = risk_sets.integrals(inverse * self.increments[:, None])
        z *= -self.relative_hazard[:, None]
        a = np.zeros_like(z)
        a[risk_sets.cases] = inverse[risk_sets.case_time]
        stratum, strata = risk_sets.follow_up.stratum, risk_sets.follow_up.strata
        if stratum is None or strata == 1:
            return Columns(z), Columns(a)
        return Columns.by_stratum(z, stratum, strata), Columns.by_stratum(a, stratum, strata)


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


def estimate_hazards(
    sample: Sample, beta: Floats, on_beta: Influences, beta_covariance: Floats, intervals: Floats
) -> Hazards:
    """A hazard's influence is its direct part less z(β)' ∫ E dΛ; so go the covariances."""
    baseline = BaselineHazard.of(sample.risk_sets, sample.covariates, sample.weights, beta)
    cumulative, drift = baseline.cumulative(intervals)
    direct = pass_back(*baseline.derivatives(intervals), sample.design, sample.calibration)
    direct_cross, squares = sample.covariance(on_beta, direct), sample.covariance(direct)
    cross = direct_cross - beta_covariance @ drift.T
    if squares.ndim == 3:
        full = squares - drift @ cross - direct_cross.transpose(0, 2, 1) @ drift.T
        variance = full.diagonal(axis1=1, axis2=2)
    else:
        full = None
        variance = squares - ((cross + direct_cross) * drift.T).sum(axis=1)
    centre = baseline.centre[np.arange(len(cumulative)) % len(baseline.centre)]
    return Hazards(beta, centre, cumulative, beta_covariance, cross, variance, full)
