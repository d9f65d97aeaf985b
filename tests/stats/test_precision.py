"""Delayed entry and linear predictors that span ±20, against extended precision."""

import numpy as np
import pytest

from casecohort_lib.stats.hazard import BaselineHazard
from casecohort_lib.stats.risk_sets import FollowUp
from tests.stats import brute_force
from tests.stats.studies import fit

pytestmark = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended floats")


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("drift", [-24, 24])
def test_risk_sets_forty_log_units_apart(drift, efron):
    # The covariate follows the time of entry, so that a running sum in either direction would
    # pass through relative hazards exp(40) times those of the risk set that is wanted.
    rng, size = np.random.default_rng(0), 600
    entry = rng.integers(200, size=size) / 8
    covariates = rng.normal(size=(size, 2))
    onset = rng.exponential(np.exp(-covariates @ [1.5, 0.5]))
    covariates[:, 0] += drift * (entry / 12.5 - 1)
    follow_up = FollowUp(entry + np.ceil(8 * onset.clip(max=1)) / 8, onset < 1, entry)
    weights, intervals = rng.uniform(1, 10, size), np.array([[0, 2], [11, 13], [23, 26]])

    outcome = fit(follow_up, covariates, weights, efron)
    result, risk_sets = outcome.fit, outcome.fit.state.model.risk_sets
    baseline = BaselineHazard.of(risk_sets, covariates, weights, result.beta)
    assert outcome.estimable.all() and np.ptp(covariates @ result.beta) > 40

    long_covariates, long_weights = covariates.astype(np.longdouble), weights.astype(np.longdouble)
    cox = brute_force.BruteCox(follow_up, long_covariates, efron)
    beta = cox.fit(long_weights, result.beta, iterations=2)
    on_beta = cox.derivatives(long_weights, beta)
    relative = long_weights * np.exp((long_covariates - baseline.centre) @ beta)
    hazards = brute_force.hazards(follow_up, relative, np.ones(size), intervals)
    errors = {
        "beta": np.abs(result.beta / beta - 1).max(),
        "influences": np.abs(result.derivatives().total() - on_beta).max() / np.abs(on_beta).max(),
        "hazards": np.abs(baseline.cumulative(intervals)[0] / hazards - 1).max(),
    }
    print({name: f"{error:.0e}" for name, error in errors.items()})
    assert max(errors.values()) < 1e-9
