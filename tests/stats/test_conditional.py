"""Matched sets with several cases, against enumeration and R's clogit (from_r/matched.R)."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import nchypergeom_fisher

from casecohort_lib.stats import conditional
from casecohort_lib.stats.cox import PartialLikelihood, fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample
from tests.stats.test_against_r import FOLDER

SHAPES = [(1, 2), (1, 5), (2, 3), (2, 6), (2, 7), (3, 8), (4, 8), (6, 8), (3, 3), (0, 4), (1, 1)]


def matched(sets, case, x):
    """Whoever lacks a covariate is lost."""
    size = len(sets)
    x = np.asarray(x, dtype=float).reshape(size, -1)
    follow_up = FollowUp(np.ones(size), case, stratum=sets, strata=sets.max() + 1)
    design = Design.whole_cohort(size).with_losses(~np.isnan(x).any(axis=1), np.ones(size))
    return Sample(RiskSets.of(follow_up), x, design, estimator="conditional")


def drawn(shapes, seed=0):
    """Shuffled sets, cases and two covariates, for shapes of (cases, members)."""
    rng = np.random.default_rng(seed)
    sets = np.repeat(np.arange(len(shapes)), [members for _, members in shapes])
    case = np.concatenate([np.arange(members) < cases for cases, members in shapes])
    x = rng.normal(size=(len(sets), 2)) + np.outer(case, [0.6, 0])
    order = rng.permutation(len(sets))
    return sets[order], case[order], x[order]


def enumerated(sets, case, x, beta):
    """The log likelihood, score and information, from every subset of every set."""
    value, score, information = 0, 0, 0
    for each in np.unique(sets):
        rows = np.flatnonzero((sets == each) & ~np.isnan(x).any(axis=1))
        totals = np.array([x[list(c)].sum(axis=0) for c in combinations(rows, case[rows].sum())])
        totals -= x[rows[case[rows]]].sum(axis=0)
        chance = softmax(totals @ beta)
        mean = chance @ totals
        value -= logsumexp(totals @ beta)
        score -= mean
        information += (totals - mean).T * chance @ (totals - mean)
    return value, score, information


def influences(sample, fit):
    return sample.influences(fit.derivatives()).c.own


@pytest.mark.parametrize("beta", [(0, 0), (0.7, -0.4), (6, 9), (-900, 400)])
@pytest.mark.parametrize("lost", [0, 25])
@pytest.mark.parametrize("cells", [20, 10_000])
def test_against_every_subset(beta, lost, cells, monkeypatch):
    monkeypatch.setattr(conditional, "_BATCH_CELLS", cells)
    sets, case, x = drawn(SHAPES * 2)
    x[:lost, 0] = np.nan
    model = matched(sets, case, x).likelihood
    state = model.at(beta * model.scale)
    value, score, information = enumerated(sets, case, x, np.array(beta))
    assert_allclose(state.value, value, rtol=1e-12)
    assert_allclose(state.gradient * model.scale, score, atol=1e-10)
    assert_allclose(state.information * np.outer(model.scale, model.scale), information, atol=1e-10)


@pytest.mark.parametrize("shape", ["two_to_four", "mixed", "frequency", "one_set"])
@pytest.mark.parametrize("start", [None, np.array([0.5, -0.5]), np.array([40.0, 40])])
def test_against_clogit(shape, start):
    d = pd.read_csv(FOLDER / "matched_sets.csv").query("shape == @shape")
    expected = pd.read_csv(FOLDER / "matched.csv").query("shape == @shape")
    sample = matched(d["set"].to_numpy() - 1, d["case"].to_numpy() == 1, d[["x1", "x2"]])
    sample = replace(sample, efron=True)
    outcome = fit_cox(sample.likelihood, start)
    found = sample.coefficients(outcome.fit)
    assert outcome.estimable.all()
    assert_allclose(found.value, expected["beta"], rtol=1e-8)
    assert_allclose(found.covariance[0], expected[["with_x1", "with_x2"]], rtol=1e-8)
    assert_allclose(outcome.fit.state.value, expected["log_likelihood"], rtol=1e-10)


def test_a_large_set_with_one_exposure_is_fishers_noncentral_distribution():
    # 120 of 200 cases are exposed, and 200 of 800 controls.
    place = np.arange(1000)
    exposed = (place < 120) | (place >= 800)
    sample = matched(0 * place, place < 200, exposed)
    found = sample.coefficients(fit_cox(sample.likelihood).fit)
    table = nchypergeom_fisher(1000, 320, 200, np.exp(found.value[0]))
    counts = np.arange(201)
    chance = table.pmf(counts)
    assert_allclose(chance @ counts, 120, rtol=1e-8)
    assert_allclose(1 / found.variance[0], chance @ (counts - 120) ** 2, rtol=1e-7)


def test_sets_with_one_case_keep_the_cox_models_numbers():
    sets, case, x = drawn([(1, 2), (1, 4), (1, 7)] * 6 + [(3, 3)])
    sample = matched(sets, case, x)
    assert isinstance(sample.likelihood, conditional.ConditionalLikelihood)
    cox = fit_cox(PartialLikelihood(sample.risk_sets, x, 1.0 * (sets < 18))).fit
    fit = fit_cox(sample.likelihood).fit
    assert_allclose(fit.beta, cox.beta, rtol=1e-9)
    assert_allclose(influences(sample, fit), cox.derivatives().total(), atol=1e-10)


def test_the_influences_of_a_set_add_up_to_its_pull():
    sets, case, x = drawn(SHAPES * 2)
    x[:10, 1] = np.nan
    sample = matched(sets, case, x)
    fit = fit_cox(sample.likelihood).fit
    found, inverse = influences(sample, fit), sample.coefficients(fit).covariance[0]
    assert_allclose(found.sum(axis=0), 0, atol=1e-9)
    assert not found[:10].any()
    for each in np.unique(sets):
        own = sets == each
        score = enumerated(sets[own], case[own], x[own], fit.beta)[1]
        assert_allclose(found[own].sum(axis=0), inverse @ score, atol=1e-12)


def test_an_influence_is_about_what_leaving_the_person_out_changes():
    sets, case, x = drawn([(40, 100), (70, 100)])
    sample = matched(sets, case, x)
    fit = fit_cox(sample.likelihood).fit
    without = [replace(sample, domain=np.arange(200) != person) for person in range(12)]
    changes = np.array([fit.beta - fit_cox(each.likelihood).fit.beta for each in without])
    assert_allclose(influences(sample, fit)[:12], changes, atol=0.1 * np.abs(changes).max())


@pytest.mark.parametrize("shapes", [SHAPES * 3, [(30, 90), (50, 70), (3, 3)]])
@pytest.mark.parametrize("start", [None, 0.3])
def test_terms_without_an_estimate_are_flagged(shapes, start):
    sets, case, x = drawn(shapes)

    def flags(kind, third):
        model = matched(sets, case, np.c_[x, third]).likelihood
        return getattr(fit_cox(model, None if start is None else np.full(3, start)), kind)

    no_control = np.bincount(sets, ~case)[sets] == 0
    assert_array_equal(flags("constant", 0.1 * sets), [False, False, True])
    assert_array_equal(flags("constant", no_control * x[:, 0]), [False, False, True])
    assert_array_equal(flags("collinear", 3 * x[:, 1] + sets), [False, True, True])
    assert_array_equal(flags("runaway", case & (x[:, 1] > 0.5)), [False, False, True])
    assert not flags("estimable", case).any()
