"""Variances that are truly 0 never come out negative, and truly negative ones stay so.

Each test makes hundreds of sums that cancel. On any processor, rounding takes some below 0.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats import older, rubin
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import draw
from casecohort_lib.stats.estimands import Estimand, Estimates, design_based
from casecohort_lib.stats.estimands.pure_risk import (
    baseline_covariance,
    cumulative_hazard,
    estimate_hazards,
)
from casecohort_lib.stats.influence import Influences
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.variance import CovarianceFormula
from tests.stats.test_risks import SPANS, Cohort

MANY = 300


def assert_zero(variance):
    """For components (4, k), and for the sum of the phases."""
    assert (variance >= 0).all()
    assert (design_based(variance) >= 0).all()
    assert_allclose(variance, 0, atol=1e-9)


def drawn(members, cohort=70.0):
    everyone = np.ones(members, dtype=bool)
    strata = draw(
        n=np.array([cohort]),
        m=np.array([float(members)]),
        stratum=np.zeros(members, dtype=np.intp),
        member=everyone,
        certain=~everyone,
    )
    return strata.design(cohort, everyone)


def covariance(design, c, a=None):
    influences = Influences(a=None if a is None else Columns(a), b=None, c=Columns(c))
    return CovarianceFormula(design, None).covariance(influences, influences)


def alike(members):
    """Influences (members, MANY) that are the same for every member."""
    return np.tile(np.random.default_rng(0).normal(size=MANY), (members, 1))


def test_drawing_from_people_who_are_alike_adds_no_variance():
    phase_two = covariance(drawn(9), alike(9))[1].diagonal()
    assert (phase_two >= 0).all()
    assert_allclose(phase_two, 0, atol=1e-9)


def test_an_older_estimators_kappa_term_may_cancel_its_robust_variance():
    # With r for each of m members, and t in all, the variance is m·t² − (1 − m/n)·m·r².
    risk = alike(9)
    event = risk * (np.sqrt(1 - 9 / 70) - 1)
    found = older.covariance(Columns(event), Columns(risk), drawn(9))
    assert_zero(found.diagonal(axis1=1, axis2=2)[:3])


def test_phases_that_cancel_leave_a_standard_error():
    first = np.random.default_rng(0).uniform(1, 2, MANY)
    parts = np.array([first, -1.1 * first, 0.1 * first, first])
    low, high = Estimates(np.ones(MANY), parts).limits(0.95)
    assert_allclose([low, high], 1, atol=1e-6)


def test_a_combination_that_is_known_exactly():
    rng = np.random.default_rng(0)
    z, mix = rng.normal(size=(9, 3)), rng.normal(size=(3, MANY))
    together = covariance(drawn(9), np.hstack([z, z @ mix]))
    values = rng.normal(size=(4, 3))
    copies = [Estimates(np.r_[each, each @ mix], together) for each in values]
    weights = np.hstack([mix.T, -np.eye(MANY)])
    assert_zero(copies[0].combined(weights).variance)
    pooled = rubin.combine(copies).combined(weights)
    assert_zero(pooled.variance)
    assert (pooled.between_share >= 0).all()


def test_a_risk_whose_derivatives_cancel():
    cohort = Cohort.drawn(MANY, causes=1, tied=False, strata=1)
    model, person = cohort.model(), cohort.people(np.flatnonzero(cohort.weights)[:1])
    own = model.profiles(person, SPANS[1:]).z
    rng = np.random.default_rng(0)

    def measure(estimand):
        """Only pulls at right angles to this person's are counted."""
        pulls = rng.normal(size=(MANY, 5))
        pulls -= own @ (own.T @ pulls) / (own**2).sum()
        return Estimates(estimand.value, covariance(drawn(5), pulls.T @ estimand.z))

    found = [model.predict(person, SPANS[1], measure).variance for _ in range(40)]
    assert_zero(np.hstack(found))


def hazards_known_exactly(sample, x):
    """With influences on β such that the first stratum's hazard at covariate x has none."""
    beta, intervals = fit_cox(sample.likelihood).fit.beta, np.array([[0.0, 9.0]])
    baseline = sample.baseline(beta)
    cumulative, drift = baseline.cumulative(intervals)
    own = sum(part.formed()[:, :1] for part in baseline.derivatives(intervals))
    slope = drift[0, 0] - cumulative[0] * (x - baseline.centre[0, 0])
    on_beta = Influences(a=None, b=None, c=Columns(own / slope))
    return estimate_hazards(sample, beta, on_beta, sample.covariance(on_beta), intervals)


@pytest.mark.parametrize("strata", [1, 2])
def test_a_hazard_whose_pull_through_beta_cancels_its_own(strata):
    rng = np.random.default_rng(0)
    stratum = np.arange(20) % strata
    follow_up = FollowUp(rng.uniform(1, 2, 20), np.arange(20) < 12, None, stratum, strata)
    for _ in range(40):
        x = rng.normal(size=(20, 1))
        sample = Sample(RiskSets.of(follow_up), x, Design.whole_cohort(20))
        assert_zero(hazards_known_exactly(sample, x[stratum == 0].mean()).variance[:, :1])
        hazards = hazards_known_exactly(sample, 3.0)
        assert_zero(cumulative_hazard(hazards, np.array([[3.0]]), np.array([0])).scaled_variance)
        if strata == 1:
            assert_zero(baseline_covariance(hazards_known_exactly(sample, 0.0))[1][:, 0])


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_a_variance_that_the_design_makes_negative_stays_so(unit):
    # Two of 70 are drawn, with a = −d: phase one is −(70/69)·2·35·34, and phase two is 0.
    z = np.full((2, 1), unit)
    follow_up = FollowUp(np.ones(2), np.zeros(2, dtype=bool))
    sample = Sample(RiskSets.of(follow_up), z, drawn(2))
    found = sample.measure(Estimand(np.ones(1), z, -35 * z)).combined(np.array([[2.0]]))
    assert_allclose(design_based(found.variance), -4 * 70 / 69 * 2 * 35 * 34 * unit**2)
    assert np.isnan(found.limits(0.95)).all()
    found = replace(sample, estimator="borgan_i").measure(Estimand(np.ones(1), z, -z))
    assert_allclose(design_based(found.variance), -2 * (1 - 2 / 70) * unit**2)
