"""The score test for a drifting coefficient, and the binned residuals."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.estimands.proportional import binned_residuals, time_trend_scores
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample
from tests.benchmarks.proportional_hazards import rejection_rates, simulate
from tests.stats.brute_force import BruteCox
from tests.stats.studies import fit, small_study

DESIGNS = ["design weights", "calibrated, lost specimens"]


def whole_cohort_scores(follow_up, covariates, efron=False):
    sample = Sample(RiskSets.of(follow_up), covariates, Design.whole_cohort(len(follow_up.case)))
    sample = replace(sample, efron=efron)
    return sample.measure(time_trend_scores(sample, fit_cox(sample.likelihood).fit)).z


@pytest.mark.parametrize("efron", [False, True])
def test_the_score_over_the_spread_of_its_numerical_derivatives(efron):
    size = 80
    study = small_study(size, strata=2)
    follow_up, covariates = study.follow_up, study.covariates
    cox = BruteCox(follow_up, covariates, efron)
    start = cox.fit(np.ones(size), np.zeros(2), 10)

    def score(weights):
        at_risk = cox.share * weights * np.exp(covariates @ cox.fit(weights, start, 1))
        mean = at_risk @ covariates / at_risk.sum(axis=1, keepdims=True)
        events = cox.event * weights
        residuals = events @ covariates - events.sum(axis=1, keepdims=True) * mean
        return follow_up.exit[follow_up.case] @ residuals

    derivatives = np.array([score(1 + 1e-30j * row).imag / 1e-30 for row in np.eye(size)])
    expected = score(np.ones(size)) / np.sqrt((derivatives**2).sum(axis=0) * size / (size - 1))
    assert_allclose(whole_cohort_scores(follow_up, covariates, efron), expected, rtol=1e-7)


def test_size_under_stratified_sampling():
    for rates in rejection_rates(0, 120, DESIGNS).values():
        assert abs(rates.mean() - 0.05) < 3 * (0.05 * 0.95 / 400) ** 0.5


def test_a_real_departure_is_detected_in_its_own_term():
    for drifting, steady in rejection_rates(0.35, 25, DESIGNS).values():
        assert drifting > 0.9 and steady < 0.2


def test_one_event_time_allows_no_test():
    study = small_study()
    follow_up = FollowUp(np.ones(150), study.follow_up.case)
    assert np.isnan(whole_cohort_scores(follow_up, study.covariates)).all()


def test_binned_residuals_trace_the_coefficient():
    study = simulate(np.random.default_rng(0), 0.3, size=30_000)
    bins = binned_residuals(fit_cox(study.sample().likelihood).fit)
    assert len(bins.time) == 10 and bins.events.sum() == study.follow_up.case.sum()
    early, late = bins.coefficient[bins.time < 4.5, 0], bins.coefficient[bins.time > 5.5, 0]
    assert_allclose([early.mean(), late.mean()], [0.8, 0.2], atol=0.1)


@pytest.mark.parametrize("size", [20, 60, 150, 600])
def test_no_bin_has_few_events(size):
    study = small_study(size)
    bins = binned_residuals(fit(study.follow_up, study.covariates).fit)
    assert (bins.events >= 10).all() and len(bins.events) <= 10
    assert bool(len(bins.events)) == (study.follow_up.case.sum() >= 10)
