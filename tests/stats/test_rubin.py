"""Rubin's rules against R's mice (from_r/rubin.R), and joint tests by hand."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.estimands import LOG, LOG_RISK, Estimates, design_based
from casecohort_lib.stats.rubin import combine, missing_information

MICE = pd.read_csv(Path(__file__).parent / "from_r/rubin.csv", index_col="m").map(
    lambda text: np.array(text.split(), dtype=float)
)


def in_components(covariance):
    return np.multiply.outer([0.5, 0.3, 0.2, 1.1], covariance)


def copies(m):
    values, covariances = MICE.loc[m, "values"].reshape(m, 4), MICE.loc[m, "covariances"]
    return list(map(Estimates, values, map(in_components, covariances.reshape(m, 4, 4))))


@pytest.mark.parametrize("pairs", [True, False])
@pytest.mark.parametrize("m", MICE.index)
def test_agrees_with_mice(m, pairs):
    each = [c if pairs else replace(c, covariance=c.variance) for c in copies(m)]
    order = np.array([2, 0, 3])
    pooled = combine(each)[order]
    low, high = pooled.limits(0.9)
    found = {
        "estimate": pooled.value,
        "variance": design_based(pooled.variance),
        "df": pooled.df,
        "fmi": missing_information(pooled),
        "p_value": pooled.p_value,
        "low": low,
        "high": high,
    }
    for name, values in found.items():
        assert_allclose(values, MICE.loc[m, name][order], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("m", MICE.index)
def test_the_joint_test_is_d1(m):
    f, df, p_value = MICE.loc[m, "joint"]
    test = combine(copies(m))[np.arange(4) > 1].test()
    assert_allclose(astuple(test), [f * df, df, p_value], rtol=1e-8)


def test_contrasts_may_be_taken_before_or_after():
    weights = np.array([[0, 1, -1, 0], [1, 0, 25, 2.0]])
    before = combine([copy.combined(weights) for copy in copies(3)])
    after = combine(copies(3)).combined(weights)
    assert_allclose(after.limits(0.95), before.limits(0.95))
    assert_allclose(astuple(after.test()), astuple(before.test()))


def test_risks_are_combined_as_logarithms():
    within = in_components([0.1, 0, 0, 0])
    risks = [[0.1, 0, 0, 0.2], [0.4, 0, 0.3, 0]]
    pooled = combine([Estimates(np.array(risk), within, LOG_RISK) for risk in risks])
    assert_allclose(pooled.value, [0.2, 0, np.nan, np.nan])
    between = 1.5 * 2 * np.log(2) ** 2
    assert_allclose(pooled.covariance[:, 0], [0.05, 0.03, 0.02 + between, 0.11 + between])
    assert not pooled.variance[:, 1].any()


def test_copies_that_agree_change_nothing():
    one = copies(2)[0]
    pooled = combine([one] * 3)
    assert_allclose(pooled.limits(0.95), one.limits(0.95))
    assert_allclose(pooled.p_value, one.p_value)
    assert_allclose(astuple(pooled.test()), astuple(one.test()))
    assert not missing_information(pooled).any()


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_joint_test_by_hand(unit):
    units = np.array([1, unit])
    covariance = in_components(np.array([[2, 1], [1, 2]]) * np.outer(units, units))
    assert_allclose(astuple(Estimates(units * [1, 2], covariance).test()), [2, 2, np.exp(-1)])


def test_one_value_is_tested_on_its_scale():
    ratio = Estimates(np.exp([1.0]), in_components([0.25]), LOG)
    assert_allclose(astuple(ratio.test()), [4, 1, ratio.p_value[0]])


@pytest.mark.parametrize("covariance", [[[1, 2], [2, 4]], [[1, 0], [0, 0]], [[1, 0], [0, np.nan]]])
def test_a_singular_covariance_gives_no_test(covariance):
    test = Estimates(np.ones(2), in_components(covariance)).test()
    assert_allclose(astuple(test), [np.nan, 2, np.nan])
