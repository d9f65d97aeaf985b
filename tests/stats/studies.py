"""Seeded case-cohort studies, and the engine's steps strung together for them."""

from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.stats.cox import PartialLikelihood, fit_cox
from casecohort_lib.stats.designs.losses import lost_in_strata
from casecohort_lib.stats.designs.stratified import StratumCounts, case_cohort
from casecohort_lib.stats.estimands.pure_risk import estimate_hazards
from casecohort_lib.stats.raking import Auxiliaries, rake
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample

INTERVALS = np.array([[0.0, 1.0], [0.5, 3.0]])


@dataclass(frozen=True)
class Study:
    """Arrays over the whole cohort."""

    follow_up: FollowUp
    covariates: np.ndarray
    stratum: np.ndarray
    member: np.ndarray
    complete: np.ndarray
    missing_stratum: np.ndarray
    auxiliaries: np.ndarray

    @property
    def phase_two(self):
        return np.flatnonzero(self.member | self.follow_up.case)

    def take(self, rows):
        arrays = {name: value[rows] for name, value in vars(self).items() if name != "follow_up"}
        return Study(self.follow_up.take(rows), **arrays)

    def design(self, losses=None, **options):
        """`losses` is None, "known" or "estimated"."""
        rows, case = self.phase_two, self.follow_up.case
        counts = StratumCounts.of(self.stratum, self.stratum.max() + 1, case, self.member)
        design = case_cohort(counts, self.stratum[rows], case[rows], self.member[rows], **options)
        if losses == "known":
            return design.with_known_losses(self.complete[rows], 1.1 + self.stratum[rows] / 4)
        if losses == "estimated":
            return lost_in_strata(design, self.complete[rows], self.missing_stratum[rows])
        return design

    def sample(self, losses=None, calibrated=False, efron=False, **options):
        rows, design = self.phase_two, self.design(losses, **options)
        covariates = np.where(design.complete[:, None], self.covariates[rows], np.nan)
        sample = Sample(RiskSets.of(self.follow_up.take(rows)), covariates, design, efron=efron)
        if not calibrated:
            return sample
        raking = rake(Auxiliaries.of(self.auxiliaries, rows), design.weights)
        assert not raking.unmatched.any()
        return replace(sample, calibration=raking.calibration)


def draw_members(rng, stratum, fractions):
    """A fixed share of each stratum, without replacement."""
    member = np.zeros(len(stratum), dtype=bool)
    for code, fraction in enumerate(fractions):
        rows = np.flatnonzero(stratum == code)
        member[rng.choice(rows, round(fraction * len(rows)), replace=False)] = True
    return member


def small_study(size=150, strata=1, seed=0):
    """Tied times and delayed entry. Of three or more baseline strata, the last has no event,
    and the second covariate is constant in the first."""
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.normal(size=size), rng.random(size) < 0.4])
    baseline = rng.integers(strata, size=size)
    entry = rng.integers(3, size=size) / 4
    onset = rng.exponential(5 * np.exp(-covariates @ [0.5, -0.6]))
    censoring = rng.uniform(0.5, 3, size)
    case = onset < censoring
    if strata > 2:
        case &= baseline < strata - 1
        covariates[baseline == 0, 1] = 1
    exit = entry + np.ceil(4 * np.minimum(onset, censoring)) / 4
    proxy = covariates[:, 0] + rng.normal(size=size)
    stratum = np.digitize(proxy, [-0.5, 0.7])
    return Study(
        FollowUp(exit, case, entry, baseline if strata > 1 else None, strata),
        covariates,
        stratum,
        draw_members(rng, stratum, [0.3, 0.4, 0.55]),
        rng.random(size) < 0.8,
        rng.integers(3, size=size),  # across case status, so that w2 varies inside each
        np.column_stack([proxy * (case - case.mean()), exit - entry]),
    )


def fit(follow_up, covariates, weights=None, efron=False):
    """The outcome of a Cox fit; one covariate may be given as a vector."""
    covariates = np.asarray(covariates, dtype=float).reshape(len(follow_up.exit), -1)
    weights = np.ones(len(covariates)) if weights is None else weights
    return fit_cox(PartialLikelihood(RiskSets.of(follow_up), covariates, weights, efron))


def analyse(sample, intervals=INTERVALS):
    """β, the cumulative hazards, and their covariances."""
    outcome = fit_cox(sample.likelihood)
    assert outcome.estimable.all()
    on_beta = sample.influences(outcome.fit.derivatives())
    covariance = sample.covariance(on_beta)
    return estimate_hazards(sample, outcome.fit.beta, on_beta, covariance, intervals)
