"""Raking, awkward imputation models, and the auxiliaries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.auxiliaries import construct
from casecohort_lib.stats.imputation import impute_levels, impute_linear
from casecohort_lib.stats.raking import Auxiliaries, rake
from casecohort_lib.stats.risk_sets import RiskSets
from tests.stats import brute_force
from tests.stats.studies import INTERVALS, small_study

X, Z = np.random.default_rng(0).normal(size=(2, 400))
ROWS, WEIGHTS = np.arange(100), np.linspace(2, 5, 100)
INDEX = np.arange(400)


def raked(*columns, weights=WEIGHTS):
    return rake(Auxiliaries.of(np.column_stack(columns), np.arange(len(weights))), weights)


def test_raking_on_an_indicator_is_poststratification():
    high = X > 0.3
    weights = WEIGHTS * (ROWS % 9 > 0)
    outcome = raked(1.0 * high, weights=weights)
    inside = high[ROWS]
    factor = np.where(inside, high.sum() / (weights @ inside), (~high).sum() / (weights @ ~inside))
    assert not outcome.unmatched.any()
    assert_allclose(outcome.calibration.weights, weights * factor, rtol=1e-9)


def test_collinear_and_constant_columns_change_nothing():
    outcome = raked(X, 0 * X, 3 * X + 1, Z, 0 * X + 0.1, X - Z)
    assert not outcome.unmatched.any()
    assert outcome.calibration.kept.tolist() == [True, True, False, False, True, False, False]
    assert_allclose(outcome.calibration.weights, raked(X, Z).calibration.weights, rtol=1e-9)


def test_a_constant_column_of_a_large_cohort_is_no_obstacle():
    size = 500_000
    outcome = raked(np.full(size, 0.1), np.resize(X, size), weights=WEIGHTS * size / 400)
    assert not outcome.unmatched.any()


@pytest.mark.parametrize(
    "column",
    [
        pytest.param(1.0 * INDEX, id="mean beyond the sample's range"),
        pytest.param(1.0 * (INDEX == 399), id="constant in the sample alone"),
        pytest.param(X + (INDEX >= 100), id="collinear in the sample alone"),
        pytest.param(1.0 * (INDEX == 0) - (INDEX == 399), id="needs a weight of 0"),
    ],
)
def test_totals_that_no_positive_weights_reach_are_named(column):
    assert raked(X, column).unmatched[2]


def test_a_weight_of_zero_is_noticed_in_a_large_cohort():
    column = np.zeros(3_000_000)
    column[[0, -1]] = 1, -1
    assert raked(column, weights=np.full(100, 30_000.0)).unmatched[1]


def test_a_solution_near_the_boundary_is_found():
    column = 1.0 * (INDEX == 0) - 0.999 * (INDEX == 399)
    outcome = raked(X, column)
    assert not outcome.unmatched.any()
    assert_allclose(outcome.calibration.weights[0], 0.001, rtol=1e-6)


def test_redundant_predictors_are_dropped():
    plain = impute_linear(X[:, None], ROWS, WEIGHTS, Z[ROWS, None])
    predictors = np.column_stack([X + 2020, 2 * X, INDEX >= 100])
    padded = impute_linear(predictors, ROWS, WEIGHTS, Z[ROWS, None])
    assert padded.dropped.tolist() == [False, True, True]
    assert_allclose(padded.expected, plain.expected, atol=1e-11)


def test_a_separated_level_gets_its_limiting_probabilities():
    group = X > 0
    level = np.where(group, 3, 1 + (Z > 0))[ROWS]  # level 0 is absent
    imputation = impute_levels(1.0 * group[:, None], ROWS, WEIGHTS, level, 4)
    share = WEIGHTS @ (level == 1) / (WEIGHTS @ (level < 3))
    assert imputation.settled and imputation.separated
    limits = np.where(group[:, None], [0, 0, 0, 1], [0, share, 1 - share, 0])
    assert_allclose(imputation.expected, limits, atol=1e-8)


def test_the_run_to_a_separated_limit_is_cut_short():
    level = ((X > 0) | (Z > 0))[ROWS].astype(np.intp)
    imputation = impute_levels(1.0 * (X[:, None] > 0), ROWS, WEIGHTS, level, 2)
    assert imputation.separated
    assert imputation.iterations < 15  # Newton's own steps would take about 27


@pytest.mark.parametrize("share", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
def test_a_level_that_is_all_but_separated_keeps_its_small_probability(share):
    """The first steps are those of a run to infinity, so the leap lands beyond the maximum."""
    group, level = np.array([0.0, 0, 1, 1]), np.array([0, 1, 0, 1])
    weights = 1000 * np.array([0.3, 0.7, share, 1 - share])
    imputation = impute_levels(group[:, None], np.arange(4), weights, level, 2)
    assert imputation.settled and not imputation.separated
    assert_allclose(imputation.expected[:, 0], [0.3, 0.3, share, share], rtol=1e-6)


def test_a_predictor_that_determines_the_level_is_no_failure():
    for seed in range(20, 40):
        rng = np.random.default_rng(seed)
        predictors = np.column_stack([rng.normal(size=(400, 2)), rng.random(400) < 0.07])
        level = np.digitize(predictors[:, 0], [-0.5, 0.5, 1])
        imputation = impute_levels(predictors, INDEX, rng.uniform(1, 30, 400), level, 4)
        assert imputation.settled and imputation.separated
        assert_allclose(imputation.expected, np.eye(4)[level], atol=1e-5)


def test_a_single_level_is_certain():
    imputation = impute_levels(X[:, None], ROWS, WEIGHTS, np.ones(100, dtype=np.intp), 2)
    assert (imputation.expected == [0, 1]).all()


def auxiliaries(method, study):
    cohort, sample = RiskSets.of(study.follow_up), study.sample()
    return construct(
        method, cohort, study.covariates, sample, study.phase_two, INTERVALS, lambda *_: None
    )


def test_breslow_lumley_columns_are_the_cohorts_influences():
    study = small_study(80, strata=2)
    cox = brute_force.BruteCox(study.follow_up, study.covariates)
    _, centred = brute_force.centred_in_strata(study, np.ones(80, dtype=bool))
    start = cox.fit(np.ones(80), np.zeros(2), 10)

    def estimates(weights):
        beta = cox.fit(weights, start, 1)
        relative = weights * np.exp(centred @ beta)
        return np.r_[beta, brute_force.hazards(study.follow_up, relative, weights, INTERVALS)]

    expected = np.array([estimates(1 + 1e-30j * row).imag / 1e-30 for row in np.eye(80)])
    assert_allclose(auxiliaries("breslow_lumley", study), expected, atol=1e-10)
    assert_allclose(auxiliaries("breslow", study), expected[:, :2], atol=1e-10)


def test_shins_columns_are_time_at_risk_times_the_relative_hazard():
    study = small_study()
    columns, rows, follow_up = auxiliaries("shin", study), study.phase_two, study.follow_up
    weights = rake(Auxiliaries.of(columns[:, :2], rows), study.design().weights).calibration.weights
    cox = brute_force.BruteCox(follow_up.take(rows), study.covariates[rows])
    relative = np.exp(study.covariates @ cox.fit(weights, np.zeros(2), 10))
    for column, interval in zip(columns.T[2:], INTERVALS, strict=True):
        expected = relative * (follow_up.exit.clip(*interval) - follow_up.entry.clip(*interval))
        assert_allclose(column / column.sum(), expected / expected.sum(), rtol=1e-8)
