"""Borgan's estimator III against its definition, and against R's cchs (from_r/swaps.R)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.swaps import stand_ins
from tests.stats import brute_force
from tests.stats.studies import small_study
from tests.stats.test_against_r import FOLDER, older


def estimate(sample):
    fit = fit_cox(sample.likelihood).fit
    return sample.measure(sample.estimand(fit.beta, fit.derivatives()))


def in_episodes(sample):
    """Two rows each, with a gap, a change of covariates and a move to another baseline stratum."""
    person = np.repeat(np.arange(len(sample.covariates)), 2)
    rows, early = sample.risk_sets.follow_up.take(person), np.arange(len(person)) % 2 == 0
    length = rows.exit - rows.entry
    rows = replace(
        rows,
        entry=rows.entry + ~early * length / 2,
        exit=rows.exit - early * length * 5 / 8,
        case=rows.case & ~early,
        stratum=None if rows.stratum is None else (rows.stratum + early) % rows.strata,
    )
    covariates = sample.covariates[person] + early[:, None] / 4
    risk_sets = sample.risk_sets.of(rows)
    return replace(sample, risk_sets=risk_sets, covariates=covariates, episodes=Episodes(person))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("episodes", [False, True])
@pytest.mark.parametrize("strata", [1, 3])
def test_the_score_and_its_derivatives_are_those_of_the_definition(strata, episodes, seed):
    sample = replace(small_study(strata=strata).sample("known"), estimator="borgan_iii", seed=seed)
    sample = in_episodes(sample) if episodes else sample
    subcohort, complete = sample.design.pairs, sample.design.complete
    member, size = subcohort.member & complete, len(complete)
    stand_in = stand_ins(replace(subcohort, drawn=member), seed)
    assert member[stand_in].all()
    assert len(set(stand_in)) == 3
    assert_array_equal(subcohort.stratum[stand_in], subcohort.stratum)

    rows, person = sample.risk_sets.follow_up, sample.episodes.spread(np.arange(size))
    counted = complete[person[rows.case]]
    cases, x = np.flatnonzero(rows.case)[counted], np.nan_to_num(sample.covariates)
    sets = np.tile(member, (len(cases), 1))
    for risk_set, case in zip(sets, person[cases], strict=True):
        if not member[case]:
            risk_set[[case, stand_in[case]]] = True, False
    weights = brute_force.at_risk(rows)[counted] * (sets * subcohort.weight)[:, person]

    def score(beta, on_events=1.0, on_risk=1.0):
        hazard = weights * (on_risk * np.ones(size))[person] * np.exp(x @ beta)
        residuals = x[cases] - hazard @ x / hazard.sum(axis=1, keepdims=True)
        return (on_events * np.ones(size))[person[cases]] @ residuals

    def slopes(function, count):
        return np.array([function(1e-20j * step).imag * 1e20 for step in np.eye(count)])

    fit = fit_cox(sample.likelihood).fit
    beta, found = fit.beta, sample.estimand(fit.beta, fit.derivatives())
    assert_allclose(score(beta), 0, atol=1e-8)
    inverse = -np.linalg.inv(slopes(lambda step: score(beta + step), 2))
    assert_allclose(found.a, slopes(lambda s: score(beta, 1 + s), size) @ inverse, atol=1e-11)
    assert_allclose(found.z, slopes(lambda s: score(beta, 1, 1 + s), size) @ inverse, atol=1e-11)


def test_the_seed_decides_the_draw_and_the_labels_do_not():
    study = small_study()

    def beta(stratum, seed):
        sample = replace(study, stratum=stratum).sample()
        return estimate(replace(sample, estimator="borgan_iii", seed=seed)).value

    assert_array_equal(beta(study.stratum, 1), beta(2 - study.stratum, 1))
    assert (beta(study.stratum, 1) != beta(study.stratum, 2)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_identifiers_decides_the_draw_and_that_of_the_rows_does_not(seed):
    study = small_study()
    ids = np.random.default_rng(seed).permutation(len(study.member))
    shuffled = study.take(ids)

    def beta(study, id_order):
        sample = replace(study.sample(), estimator="borgan_iii", seed=seed, id_order=id_order)
        return estimate(sample).value

    expected = beta(study, None)
    assert_array_equal(beta(study, np.arange(len(study.phase_two))), expected)
    assert_allclose(beta(shuffled, np.argsort(ids[shuffled.phase_two])), expected, rtol=1e-10)
    assert not np.allclose(beta(shuffled, None), expected, rtol=1e-6)


def test_draws_have_the_mean_and_spread_of_cchs():
    cchs, sample = pd.read_csv(FOLDER / "swaps.csv"), older("borgan_iii", "untied")[0]
    draws = np.array([estimate(replace(sample, seed=seed)).value for seed in range(100)])
    error = cchs["spread"] * np.sqrt(1 / 100 + 1 / 300)
    assert (np.abs(draws.mean(axis=0) - cchs["mean"]) < 3 * error).all()
    assert_allclose(draws.std(axis=0, ddof=1), cchs["spread"], rtol=0.3)
