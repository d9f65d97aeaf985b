"""Influences against numerical derivatives, and variances against the literal double sum.

The whole estimator is written out again, with a multiplier on each subject in each phase. Its
derivatives are taken by a complex step, which is exact to rounding error.
"""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.estimands.pure_risk import baseline_covariance, pure_risk
from casecohort_lib.stats.influence import pass_back
from tests.stats import brute_force
from tests.stats.studies import INTERVALS, analyse, small_study

CASES = {
    "design weights": {},
    "efron, known losses": {"efron": True, "losses": "known"},
    "calibrated, bernoulli": {"calibrated": True, "bernoulli": True},
    "calibrated, known losses": {"calibrated": True, "losses": "known"},
    "estimated losses, poststratified": {"losses": "estimated", "poststratified": True},
    "baseline strata": {"strata": 3},
    "everything": {"strata": 3, "efron": True, "calibrated": True, "losses": "estimated"},
}


class Truth:
    """Estimates (β, then hazards at the strata's centres) and their parts a, b, c for all."""

    def __init__(self, strata=1, **options):
        self.options = options
        self.study = study = small_study(100 if strata == 1 else 160, strata)
        self.sample = study.sample(**options)
        self.size, self.case = len(study.member), study.follow_up.case
        self.two = study.member | self.case
        self.three = self.two & (study.complete if "losses" in options else True)
        self.centres, self.centred = brute_force.centred_in_strata(study, self.three)
        self.cox = brute_force.BruteCox(
            study.follow_up.take(self.three), study.covariates[self.three], "efron" in options
        )
        counted = ~self.case if "poststratified" in options else True
        peers = (study.stratum[:, None] == study.stratum) & counted
        self.n, self.m = peers.sum(axis=1), (peers & study.member).sum(axis=1)
        self.w2 = np.where(self.case, 1, self.n / self.m)

        ones = np.ones((3, self.size))
        self.w3 = self._w3(*ones[1:])
        self.eta, self.beta = np.zeros(3), np.zeros(2)
        self.estimates, self.eta, self.beta = self._estimate(*ones, iterations=12)
        parts = np.zeros((3, self.size, len(self.estimates)))
        for phase, row in np.argwhere([ones[0], self.two, self.three]):
            multipliers = ones.astype(complex)
            multipliers[phase, row] += 1e-30j
            parts[phase, row] = self._estimate(*multipliers, iterations=1)[0].imag / 1e-30
        self.a = parts[0]
        self.b = parts[1] / self.w2[:, None]
        self.c = parts[2] / (self.w2 * self.w3)[:, None]

    def _w3(self, in_two, in_three):
        study = self.study
        if self.options.get("losses") == "estimated":
            peers = study.missing_stratum[:, None] == study.missing_stratum
            return (peers @ (in_two * self.two)) / (peers @ (in_three * self.three))
        return 1.1 + study.stratum / 4 if "losses" in self.options else np.ones(self.size)

    def _estimate(self, in_cohort, in_two, in_three, iterations):
        study, eta = self.study, self.eta
        weights = self.w2 * self._w3(in_two, in_three) * in_three * self.three
        if "calibrated" in self.options:
            columns = np.column_stack([np.ones(self.size), study.auxiliaries])
            for _ in range(iterations):
                raked = weights * np.exp(columns @ eta)
                gap = (in_cohort - raked) @ columns
                eta = eta + np.linalg.solve((columns.T * raked) @ columns, gap)
            weights = weights * np.exp(columns @ eta)
        beta = self.cox.fit(weights[self.three], self.beta, iterations)
        relative = weights * np.exp(self.centred @ beta)
        efron = "efron" in self.options
        hazards = brute_force.hazards(study.follow_up, relative, in_cohort, INTERVALS, efron)
        return np.r_[beta, hazards], eta, beta

    def covariance(self):
        """The four components, phase two's from the joint inclusion probability of every pair."""
        a, b, c, w2, w3, n, m = self.a, self.b, self.c, self.w2, self.w3, self.n, self.m
        d = w2[:, None] * (b + w3[:, None] * c)

        def outer(u, v):
            return u[:, :, None] * v[:, None]

        q = outer(b, b) + w3[:, None, None] * (outer(b, c) + outer(c, b) + outer(c, c))
        phase1 = a.T @ a + a.T @ d + d.T @ a + np.tensordot(w2, q, 1)
        independent = np.outer(1 / w2, 1 / w2)
        stratum = self.study.stratum
        rivals = (stratum[:, None] == stratum) & np.outer(~self.case, ~self.case)
        rivals &= "bernoulli" not in self.options
        joint = np.where(rivals, m * (m - 1) / (n * (n - 1)), independent)
        pairs = (joint - independent) / joint
        np.fill_diagonal(pairs, 0)
        phase2 = d.T @ pairs @ d + np.tensordot((1 - 1 / w2) * w2**2, q, 1)
        phase3 = np.tensordot((1 - 1 / w3) * (w2 * w3) ** 2, outer(c, c), 1)
        return np.stack([phase1 * self.size / (self.size - 1), phase2, phase3, (a + d).T @ (a + d)])


@cache
def truth_of(name):
    return Truth(**CASES[name])


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-11)


def parts_of(influences, truth):
    """(3, cohort, estimates), from the engine's parts over phase two and its loadings."""
    parts = np.zeros((3, truth.size, influences.c.formed().shape[1]))
    if influences.loadings is not None:
        parts[0] = truth.sample.calibration.fitted(truth.study.auxiliaries, influences.loadings)
    for part, columns in zip(parts, (influences.a, influences.b, influences.c), strict=True):
        if columns is not None:
            part[truth.two] = columns.formed()
    return parts


@pytest.mark.parametrize("name", CASES)
def test_influences_are_the_numerical_derivatives(name):
    truth = truth_of(name)
    sample = truth.sample
    fit = fit_cox(sample.likelihood).fit
    on_beta = parts_of(sample.influences(fit.derivatives()), truth)
    baseline = sample.baseline(fit.beta)
    direct = pass_back(*baseline.derivatives(INTERVALS), sample.design, sample.calibration)
    on_hazards = parts_of(direct, truth) - on_beta @ baseline.cumulative(INTERVALS)[1].T
    assert_close(np.dstack([on_beta, on_hazards]), np.stack([truth.a, truth.b, truth.c]))


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_variances_are_the_literal_sums(name):
    truth = truth_of(name)
    hazards, covariance = analyse(truth.sample), truth.covariance()
    assert_close(np.r_[hazards.beta, hazards.cumulative], truth.estimates)
    assert_close(hazards.beta_covariance, covariance[:, :2, :2])
    assert_close(hazards.cross_covariance, covariance[:, :2, 2:])
    assert_close(hazards.variance, covariance.diagonal(axis1=1, axis2=2)[:, 2:])
    if hazards.covariance is not None:
        assert_close(hazards.covariance, covariance[:, 2:, 2:])


def by_delta_method(function, truth):
    steps = 1e-30j * np.eye(len(truth.estimates))
    slopes = np.array([function(truth.estimates + step).imag / 1e-30 for step in steps])
    return slopes.T @ truth.covariance() @ slopes


@pytest.mark.parametrize("name", ["calibrated, known losses", "everything"])
def test_risks_and_the_baseline_at_zero_follow_by_the_delta_method(name):
    truth = truth_of(name)
    hazards, profile = analyse(truth.sample), np.array([1.5, 1])
    which = np.arange(len(hazards.cumulative))
    centre = np.tile(truth.centres, (len(INTERVALS), 1))

    def risks(estimates):
        return 1 - np.exp(-np.exp((profile - centre) @ estimates[:2]) * estimates[2:])

    def at_zero(estimates):
        return np.r_[estimates[:2], np.exp(-centre @ estimates[:2]) * estimates[2:]]

    risk = pure_risk(hazards, np.tile(profile, (len(which), 1)), which)
    assert_close(risk.value, risks(truth.estimates))
    assert_close(risk.variance, by_delta_method(risks, truth).diagonal(axis1=1, axis2=2))
    many = pure_risk(hazards, np.tile(profile, (5000 * len(which), 1)), np.tile(which, 5000))
    assert_close(many.variance, np.tile(risk.variance, 5000))  # worked out in several blocks
    cross, own = baseline_covariance(hazards)
    assert_close(cross, by_delta_method(at_zero, truth)[:, :2, 2:])
    if own is not None:
        assert_close(own, by_delta_method(at_zero, truth)[:, 2:, 2:])
