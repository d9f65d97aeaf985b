"""Six unsorted rows with one covariate, worked by hand. Write r for exp(β).

Two events tie at t = 2, when A, B, D and E are at risk: C enters at 2, which is too late.
One falls at t = 5, when C, D and F are at risk: D leaves at 5, which is late enough.

    S0(2) = 2r + 2    E(2) = r/(r + 1)    S0(5) = r + 2    E(5) = r/(r + 2)

At r = 2 that is S0 = 6 and 4, E = 2/3 and 1/2, and dΛ0 = 2/6 and 1/4.
"""

import numpy as np
from numpy import log
from numpy.testing import assert_allclose

from casecohort_lib.stats.cox import CoxFit, PartialLikelihood, fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.losses import lost_in_strata
from casecohort_lib.stats.designs.stratified import StratumCounts, case_cohort
from casecohort_lib.stats.estimands import LOG_RISK, Estimates
from casecohort_lib.stats.estimands.pure_risk import cumulative_hazard, pure_risk
from casecohort_lib.stats.hazard import BaselineHazard
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample
from tests.stats.studies import analyse

ENTRY, EXIT, CASE, X = np.array(
    [
        (2, 5, 1, 1),  # C
        (0, 2, 1, 0),  # B
        (4, 6, 0, 0),  # F
        (0, 3, 0, 1),  # E
        (0, 2, 1, 1),  # A
        (1, 5, 0, 0),  # D
    ],
    dtype=float,
).T
RISK_SETS = RiskSets.of(FollowUp(EXIT, CASE == 1, ENTRY))
BETA = np.array([log(2)])


def likelihood(efron=False):
    return PartialLikelihood(RISK_SETS, X[:, None], np.ones(6), efron)


def fit_at_two(efron=False):
    return CoxFit.at(likelihood(efron), BETA, np.array([True]))


def test_likelihood_score_and_information():
    state = fit_at_two().state
    scale = state.model.scale
    assert_allclose(state.value, log(2 / 6) + log(1 / 6) + log(2 / 4))
    assert_allclose(state.gradient * scale, (1 - 2 / 3) + (0 - 2 / 3) + (1 - 1 / 2))
    assert_allclose(state.information * scale**2, 2 * (2 / 3) * (1 / 3) + (1 / 2) * (1 / 2))


def test_efron_leaves_half_of_the_tied_cases_out_of_the_second_step():
    value = fit_at_two(efron=True).state.value
    assert_allclose(value, log(2 / 6) + log(1 / (6 - (2 + 1) / 2)) + log(2 / 4))


def test_score_residuals():
    residuals = [  # Σ (x − E)(dN − r^x·dΛ0)
        (1 - 1 / 2) * (1 - 2 / 4),
        (0 - 2 / 3) * (1 - 2 / 6),
        (0 - 1 / 2) * (0 - 1 / 4),
        (1 - 2 / 3) * (0 - 2 * 2 / 6),
        (1 - 2 / 3) * (1 - 2 * 2 / 6),
        (0 - 2 / 3) * (0 - 2 / 6) + (0 - 1 / 2) * (0 - 1 / 4),
    ]
    information = 25 / 36
    assert_allclose(fit_at_two().derivatives().total()[:, 0] * information, residuals)


def test_baseline_hazard():
    baseline = BaselineHazard.of(RISK_SETS, X[:, None], np.ones(6), BETA)
    at_centre = baseline.cumulative(np.array([[0, 2], [2, 5], [0, 9], [2, 4.9]]))[0]
    assert_allclose(at_centre / 2 ** baseline.centre[0], [2 / 6, 1 / 4, 2 / 6 + 1 / 4, 0])


def test_estimate_and_risk():
    # The score 2 − 2r/(r + 1) − r/(r + 2) is 0 where r² − r − 4 = 0.
    r = (1 + 17**0.5) / 2
    assert_allclose(fit_cox(likelihood()).fit.beta, log(r), rtol=1e-9)
    sample = Sample(RISK_SETS, X[:, None], Design.whole_cohort(len(CASE)))
    hazards = analyse(sample, np.array([[0, 5.0], [2, 4]]))
    baseline = 2 / (2 * r + 2) + 1 / (r + 2)
    profiles, which = np.array([[0.0], [1], [1]]), np.array([0, 0, 1])
    expected = np.array([baseline, r * baseline, 0])
    assert_allclose(cumulative_hazard(hazards, profiles, which).value, expected)
    assert_allclose(pure_risk(hazards, profiles, which).value, 1 - np.exp(-expected))


def test_limits_are_taken_on_the_log_scale_and_capped():
    variance = np.outer([1, 0, 0, 0], [0.25, 0.25, 0])
    low, high = Estimates(np.array([0.1, 0.8, 0]), variance, LOG_RISK).limits(0.95)
    spread = np.exp(1.959963985 * 0.5)
    assert_allclose(low, [0.1 / spread, 0.8 / spread, np.nan])
    assert_allclose(high, [0.1 * spread, 1, np.nan])


def test_weights():
    # Of ten subjects two are cases. Four were drawn, one of the cases among them.
    case, member = np.arange(10) < 2, np.isin(np.arange(10), [1, 2, 3, 4])
    counts = StratumCounts.of(np.zeros(10, int), 1, case, member)
    sample = counts, np.zeros(5, int), case[:5], member[:5]
    design = case_cohort(*sample)
    assert_allclose(design.weights, [1, 1, 10 / 4, 10 / 4, 10 / 4])
    assert_allclose(design.pairs.kappa, 1 - (4 / 10) * 9 / 3)
    assert_allclose(case_cohort(*sample, poststratified=True).weights[2:], 8 / 3)
    assert not case_cohort(*sample, bernoulli=True).pairs.kappa.any()
    lost = lost_in_strata(design, np.array([1, 0, 1, 1, 0]) == 1, 1 * case[:5])
    assert_allclose(lost.weights, [2 / 1, 0, 10 / 4 * 3 / 2, 10 / 4 * 3 / 2, 0])
