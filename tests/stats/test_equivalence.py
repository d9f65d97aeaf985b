"""Two ways to ask, one answer."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.estimands.pure_risk import pure_risk
from casecohort_lib.stats.hazard import BaselineHazard
from casecohort_lib.stats.influence import pass_back
from tests.stats.studies import INTERVALS, analyse, fit, small_study

STUDY = small_study(300, strata=3)
PROFILES = np.array([[0.5, 1], [-1, 0]])


def answers(study, profiles=PROFILES, units=1.0):
    hazards = analyse(study.sample("estimated", calibrated=True, efron=True))
    risk = pure_risk(hazards, profiles, np.array([0, 4]))
    covariance = hazards.beta_covariance * np.outer(units, units)
    parts = hazards.beta * units, covariance, risk.value, risk.variance
    return np.concatenate([part.ravel() for part in parts])


def test_row_order():
    shuffled = STUDY.take(np.random.default_rng(0).permutation(300))
    assert_allclose(answers(shuffled), answers(STUDY), rtol=1e-10)


@pytest.mark.parametrize(("units", "origin"), [((1e-8, 1e8), (0, 0)), ((1, -1), (2020, 1e5))])
def test_covariate_scale_and_shift(units, origin):
    moved = replace(STUDY, covariates=STUDY.covariates * units + origin)
    assert_allclose(answers(moved, PROFILES * units + origin, units), answers(STUDY), rtol=1e-9)


def test_auxiliary_scale_and_shift():
    moved = replace(STUDY, auxiliaries=STUDY.auxiliaries * [1e-12, 1] + [0, 2020])
    assert_allclose(answers(moved), answers(STUDY), rtol=1e-9)


def test_weights_against_repeated_rows():
    weights = np.random.default_rng(0).integers(4, size=300)
    rows = np.repeat(np.arange(300), weights)
    covariates = np.where(weights[:, None] > 0, STUDY.covariates, np.nan)
    weighted = fit(STUDY.follow_up, covariates, 1.0 * weights).fit
    repeated = fit(STUDY.follow_up.take(rows), covariates[rows]).fit
    assert_allclose(weighted.beta, repeated.beta, rtol=1e-10)
    assert_allclose(weighted.state.value, repeated.state.value, rtol=1e-12)
    on_beta = weighted.derivatives().total()
    assert_allclose(on_beta[rows], repeated.derivatives().total(), rtol=1e-8, atol=1e-14)
    assert not on_beta[weights == 0].any()


def test_one_term_against_two_with_the_second_held_at_zero():
    study = small_study()
    one = analyse(replace(study, covariates=study.covariates[:, :1]).sample("estimated", True))
    sample = replace(study, covariates=study.covariates * [1, 0]).sample("estimated", True)
    two = fit_cox(sample.likelihood).fit
    assert_allclose(one.beta, two.beta[:1])
    covariance = sample.covariance(sample.influences(two.derivatives()))
    assert_allclose(one.beta_covariance, covariance[:, :1, :1])
    assert pure_risk(one, np.ones((1, 1)), np.array([0])).variance.shape == (4, 1)


def test_a_warm_start():
    likelihood = STUDY.sample().likelihood
    warm = fit_cox(likelihood, np.array([3.0, 2.0]))
    assert_allclose(warm.fit.beta, fit_cox(likelihood).fit.beta, rtol=1e-8)


def direct_influences(sample, form=lambda columns: columns):
    beta = np.array([0.5, -0.6])
    baseline = BaselineHazard.of(sample.risk_sets, sample.covariates, sample.weights, beta)
    z, a = baseline.derivatives(INTERVALS)
    return pass_back(form(z), form(a), sample.design, sample.calibration)


def crossed_strata(sampling, missing):
    """Forty baseline strata, cut across by so many sampling strata and phase-three strata."""
    study, rows = small_study(1200, strata=40), np.arange(1200)
    anchors = rows < max(2 * sampling, missing)
    return replace(
        study,
        stratum=rows % sampling,
        missing_stratum=rows % missing,
        member=study.member | anchors,
        complete=study.complete | anchors,
    )


@pytest.mark.parametrize(("sampling", "missing"), [(3, 2), (50, 2), (3, 50), (50, 47)])
def test_factored_columns_against_dense_ones(sampling, missing):
    sample = crossed_strata(sampling, missing).sample("estimated", calibrated=True)
    factored = direct_influences(sample)
    dense = direct_influences(sample, lambda columns: Columns(columns.formed()))
    assert not factored.c.is_dense
    variance = sample.covariance(dense).diagonal(axis1=1, axis2=2)
    assert_allclose(sample.covariance(factored), variance, rtol=1e-10, atol=1e-16)
    assert not variance[:, -1].any()  # the stratum with no event
    on_beta = sample.influences(fit_cox(sample.likelihood).fit.derivatives())
    assert_allclose(
        sample.covariance(on_beta, factored), sample.covariance(on_beta, dense), atol=1e-16
    )


@pytest.mark.parametrize(("sampling", "missing", "kept"), [(3, 200, 0), (200, 2, 1)])
def test_sums_stay_factored_only_where_that_is_smaller(sampling, missing, kept):
    sample = crossed_strata(sampling, missing).sample("estimated")
    assert (
        len(direct_influences(sample).b.sums(sample.design.pairs.stratum, sampling).products)
        == kept
    )
