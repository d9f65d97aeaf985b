"""A term with no finite estimate is always flagged, and a merely awkward one never."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.risk_sets import FollowUp
from tests.stats.brute_force import at_risk
from tests.stats.studies import fit


def cohort(size=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, size))
    return FollowUp(rng.exponential(np.exp(-x / 2)), rng.random(size) < 0.2), x, z


FOLLOW_UP, X, Z = cohort()
CASE, EXIT = FOLLOW_UP.case, FOLLOW_UP.exit
SPARED = ~CASE & (Z > 0.5)


def fit_terms(*columns, follow_up=FOLLOW_UP, weight=1.0):
    return fit(follow_up, np.column_stack(columns), np.full(len(columns[0]), weight))


@pytest.mark.parametrize("weight", [1, 1e4, 1e9])
@pytest.mark.parametrize(
    "column",
    [
        pytest.param(SPARED, id="no exposed case"),
        pytest.param(~SPARED, id="no unexposed case"),
        pytest.param(np.where(CASE, 0, Z.clip(min=0)), id="cases all at the lowest value"),
        pytest.param(EXIT[CASE].min() == EXIT, id="only the first case exposed"),
        pytest.param(-EXIT.round(), id="ordered like time, with ties"),
        pytest.param(-EXIT, id="ordered like time"),
    ],
)
def test_separation(column, weight):
    assert not fit_terms(X, column, weight=weight).estimable[1]


def test_other_terms_take_their_limits_under_separation():
    outcome = fit_terms(X, SPARED)
    assert outcome.runaway.tolist() == [False, True] and outcome.settled
    limit = fit(FOLLOW_UP.take(~SPARED), X[~SPARED]).fit
    assert_allclose(outcome.fit.beta[0], limit.beta, rtol=1e-8)
    on_beta = outcome.fit.derivatives().total()[~SPARED, :1]
    assert_allclose(on_beta, limit.derivatives().total(), atol=1e-10)


def test_separation_by_a_combination_of_terms():
    assert fit_terms(X, Z, Z + SPARED).estimable.tolist() == [True, False, False]


@pytest.mark.parametrize("start", [None, np.array([0.5, -18, 0])])
def test_a_term_that_varies_only_among_separated_subjects(start):
    likelihood = fit_terms(X, SPARED, SPARED * X).fit.state.model
    assert fit_cox(likelihood, start).estimable.tolist() == [True, False, False]


@pytest.mark.parametrize("is_case", [False, True])
def test_separation_by_one_subject_in_over_a_million(is_case):
    size = 1_100_000
    follow_up = FollowUp(1.0 + np.arange(size) // 1000, np.arange(size) % 1000 == 0)
    assert not fit(follow_up, np.arange(size) == (0 if is_case else 5001)).estimable[0]


def has_no_estimate(follow_up, covariates):
    """By linear programming: each term that moves along some ray on which no case loses ground."""
    case, rival = np.nonzero(at_risk(follow_up))
    gaps = covariates[rival] - covariates[follow_up.case][case]
    return [
        any(linprog(aim, gaps, 0 * case, bounds=(-1, 1)).fun < -1e-6 for aim in (term, -term))
        for term in np.eye(covariates.shape[1])
    ]


def test_tiny_samples_against_linear_programming():
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(40):
        size = rng.integers(8, 30)
        group, x = rng.random(size) < 0.3, rng.normal(size=size).round(1)
        covariates = np.column_stack([group, x, group * x])
        exit = 0.1 + rng.exponential(np.exp(covariates @ rng.normal(size=3))).round(1)
        case = (rng.random(size) < 0.4) | (np.arange(size) == 0)
        follow_up = FollowUp(exit, case, exit * rng.random(size) / 2)
        outcome = fit(follow_up, covariates, np.where(case, 1, rng.uniform(1, 20, size)))
        hopeless = np.array(has_no_estimate(follow_up, covariates))
        assert not (outcome.estimable & hopeless).any()
        assert outcome.estimable.all() == (not hopeless.any())
        kinds.add(hopeless.sum())
    assert kinds >= {0, 2, 3}


def test_collinear_terms_are_all_named():
    outcome = fit_terms(Z > 0, X, Z, 1e6 * X - 3e5 * Z + 7)
    assert outcome.collinear.tolist() == [False, True, True, True]
    assert outcome.estimable.tolist() == [True, False, False, False]


def test_collinearity_behind_ill_conditioned_terms():
    for seed in range(20):
        follow_up, x, z = cohort(seed=seed)
        year = (2000 + 3 * z).round()
        outcome = fit_terms(year, year**2, (year - 2000) ** 2, x, follow_up=follow_up)
        assert outcome.collinear.tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("column", "follow_up"),
    [
        pytest.param(0 * X, FOLLOW_UP, id="zero"),
        pytest.param((X + 0.1) - X + 2020, FOLLOW_UP, id="but for rounding"),
        pytest.param(0.1 * (Z > 0), replace(FOLLOW_UP, stratum=1 * (Z > 0), strata=2), id="strata"),
        pytest.param(np.floor(EXIT), replace(FOLLOW_UP, entry=np.floor(EXIT)), id="in risk sets"),
    ],
)
def test_constant_terms(column, follow_up):
    outcome = fit_terms(X, column, follow_up=follow_up)
    assert outcome.constant.tolist() == [False, True]
    assert outcome.estimable.tolist() == [True, False]
    assert_allclose(outcome.fit.beta[0], fit(follow_up, X).fit.beta, rtol=1e-8)


def test_no_event_no_estimate():
    assert not fit(replace(FOLLOW_UP, case=CASE & False), X).estimable.any()


def test_year_and_its_square():
    year = (2000 + 3 * Z).round()
    raw, centred = fit_terms(X, year, year**2), fit_terms(X, year, (year - 2000) ** 2)
    assert raw.estimable.all()
    assert_allclose(raw.fit.beta[[0, 2]], centred.fit.beta[[0, 2]], rtol=1e-8)


@pytest.mark.parametrize("weight", [1e-3, 1e6, 1e12])
def test_the_size_of_the_weights_does_not_matter(weight):
    outcome = fit_terms(X, Z, weight=weight)
    assert outcome.estimable.all()
    assert_allclose(outcome.fit.beta, fit_terms(X, Z).fit.beta, rtol=1e-7)


def test_a_far_outlier():
    column = -X
    column[np.argmax(EXIT * ~CASE)] = 9999
    outcome, rest = fit(FOLLOW_UP, column), column < 9999
    assert outcome.estimable.all()
    assert_allclose(outcome.fit.beta, fit(FOLLOW_UP.take(rest), column[rest]).fit.beta, rtol=1e-8)


@pytest.mark.parametrize("exposed", [2, 5])
@pytest.mark.parametrize("unexposed", [1e2, 1e4, 1e7])
def test_a_rare_exposure_with_a_huge_effect(exposed, unexposed):
    # One event in each group at one time: the hazard ratio is that of the groups' sizes.
    follow_up = FollowUp(np.ones(4), np.array([True, False, True, False]))
    outcome = fit(follow_up, [1, 1, 0, 0], np.array([1, exposed - 1, 1, unexposed - 1]))
    assert outcome.estimable.all()
    assert_allclose(outcome.fit.beta, np.log(unexposed / exposed), rtol=1e-8)


def test_the_rounding_noise_of_two_million_rows():
    year = (2000 + 3 * Z).round()
    covariates, rows = np.column_stack([year, year**2]), np.tile(np.arange(400), 5000)
    outcome = fit(FOLLOW_UP.take(rows), covariates[rows])
    assert outcome.estimable.all()
    assert_allclose(outcome.fit.beta, fit(FOLLOW_UP, covariates).fit.beta, rtol=1e-6)
