"""Pooling against R's metafor (from_r/pooling.R) and a brute-force search; q-values by hand."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.pooling import benjamini_hochberg, pool

METAFOR = pd.read_csv(Path(__file__).parent / "from_r/pooling.csv", index_col=["study", "method"])


def inputs(row):
    return (np.array(row[name].split(), dtype=float) for name in ("estimates", "variances"))


@pytest.mark.parametrize(("study", "method"), list(METAFOR.index))
def test_agrees_with_metafor(study, method):
    row = METAFOR.loc[study, method]
    fixed, random = pool(*inputs(row), 0.9, hartung_knapp=method != "random")
    for name, value in asdict(fixed if method == "fixed" else random).items():
        assert_allclose(value, row[name], rtol=1e-8, atol=1e-10 * (row[name] == 0), err_msg=name)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    estimates, variances = inputs(METAFOR.loc["bcg", "random"])
    plain = pool(estimates, variances, 0.95)[1]
    scaled = pool(estimates * unit, variances * unit**2, 0.95)[1]
    assert_allclose(
        [scaled.estimate / unit, scaled.tau2 / unit**2, scaled.i2, scaled.p_value],
        [plain.estimate, plain.tau2, plain.i2, plain.p_value],
        rtol=1e-11,
    )


def restricted_likelihood(estimates, variances, tau2):
    weights = 1 / (variances + tau2[:, None])
    mean = weights @ estimates / weights.sum(axis=1)
    squares = (weights * (estimates - mean[:, None]) ** 2).sum(axis=1)
    return (np.log(weights).sum(axis=1) - np.log(weights.sum(axis=1)) - squares) / 2


def test_the_highest_of_several_maxima_is_found():
    rng = np.random.default_rng(1)
    grid = np.r_[0, np.geomspace(1e-7, 1e4, 2000)]
    several = 0
    for _ in range(150):
        variances = np.exp(rng.normal(-2, 3, rng.integers(3, 7)))
        estimates = rng.standard_t(2, len(variances)) * variances**0.5
        tau2 = pool(estimates, variances, 0.95)[1].tau2
        heights = restricted_likelihood(estimates, variances, np.r_[tau2, grid])
        assert heights[0] >= heights.max() - 1e-10
        up = np.r_[True, np.diff(heights[1:]) > 0]
        several += (up[:-1] & ~up[1:]).sum() > 1
    assert several >= 5


@pytest.mark.parametrize("hartung_knapp", [False, True])
def test_one_group_is_returned_as_it_is(hartung_knapp):
    for pooled in pool(np.array([0.4]), np.array([0.04]), 0.95, hartung_knapp):
        assert (pooled.estimate, pooled.groups) == (0.4, 1)
        assert_allclose([pooled.std_error, pooled.conf_high], [0.2, 0.4 + 0.2 * 1.959963985])
        assert np.isnan([pooled.tau2, pooled.i2, pooled.q, pooled.prediction_low]).all()


def test_no_group_gives_no_number():
    for pooled in pool(np.empty(0), np.empty(0), 0.95):
        assert pooled.groups == 0
        assert np.isnan([pooled.estimate, pooled.p_value]).all()


def test_hartung_knapp_gives_no_interval_for_identical_estimates():
    random = pool(np.full(3, 0.3), np.array([0.1, 0.2, 0.7]), 0.95, hartung_knapp=True)[1]
    assert_allclose(random.estimate, 0.3)
    assert np.isnan([random.std_error, random.conf_low, random.p_value]).all()


@pytest.mark.parametrize(("estimate", "variance"), [(np.nan, 1), (1, 0), (1, -1), (1, np.inf)])
def test_an_unusable_group_is_refused(estimate, variance):
    with pytest.raises(ValueError, match="finite estimates with positive variances"):
        pool(np.array([0.1, estimate]), np.array([0.1, variance]), 0.95)


def test_q_values_by_hand():
    p = np.array([0.04, np.nan, 0.001, 0.03, 0.9, 0.03])
    # Sorted and times 5/rank: 0.005, 0.075, 0.05, 0.05, 0.9; each takes the least from it on.
    assert_allclose(benjamini_hochberg(p), [0.05, np.nan, 0.005, 0.05, 0.9, 0.05])
    assert np.isnan(benjamini_hochberg(np.array([np.nan]))).all()
    assert not len(benjamini_hochberg(np.empty(0)))
