"""A subset on a column that only the sample has, and Efron's baseline hazard."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from tests.stages.further import AT_ZERO, CENTRES, cohort, fit, sample, values
from tests.stages.studies import assert_same, warned

LOW = {"subset": "crp < 2", "risk": AT_ZERO}


@pytest.mark.parametrize(
    ("keys", "log_hr", "risk"),
    [
        ({}, 0.34164511013, 0.0623657823543),
        ({"time": "years", "ties": "efron"}, 0.347149017265, 0.0618631092969),
    ],
)
def test_a_domain_equals_the_weighted_fit_in_r(keys, log_hr, risk):
    """coxph and survfit, on the sample's rows with crp < 2 and the whole sample's weights."""
    result = fit(**LOW, **keys)
    assert warned(result, "analysed as a domain")
    assert_allclose([*values(result), *values(result, "pure_risk")], [log_hr, risk], rtol=1e-7)


def test_a_domain_is_the_same_from_a_file_of_the_sample():
    assert_same(fit(sample(), cohort_size=CENTRES, **LOW), fit(**LOW), ["estimate", "variance"])


def test_keeping_the_unmeasured_changes_nothing():
    assert_same(fit(subset="is_missing(crp) or crp < 2", risk=AT_ZERO), fit(**LOW))


@pytest.mark.parametrize("subset", ["coded < 2", "high == 0", "low == 1", "text != 'high'"])
def test_a_domain_is_found_when_the_unmeasured_have_a_code(subset):
    frame = cohort().eval("high = assayed and crp >= 2").eval("low = assayed and crp < 2")
    frame["coded"] = frame["crp"].where(frame["assayed"], 0)
    frame["text"] = np.select([frame["high"], frame["low"]], ["high", "low"], "not done")
    assert_same(fit(frame, subset=subset, risk=AT_ZERO), fit(**LOW))


def test_a_subset_of_those_with_a_value_is_warned_of_and_mended():
    frame = cohort()
    frame["crp"] = frame["crp"].where(frame.eval("assayed and (status == 1 or id % 2 == 0)"))
    assert warned(fit(frame, subset="not is_missing(crp)"), "take is_missing out")
    complete = fit(frame, subset="crp > 0", risk=AT_ZERO)
    lost = fit(frame.assign(X1=frame["X1"].where(frame["crp"].notna())), risk=AT_ZERO)
    assert_same(complete, lost, ["estimate"])


def test_a_domain_in_each_group_is_that_groups_own():
    grouped = fit(by="centre", **LOW).estimates.query("group == 'west'")
    assert_same(grouped, fit(cohort().query("centre == 'west'"), **LOW))


def test_a_subset_that_everyone_has_is_no_domain():
    result = fit(subset="bmi < 28", risk=AT_ZERO)
    assert result.warnings == []
    assert_same(result, fit(cohort().query("bmi < 28"), risk=AT_ZERO))


def efron(frame):
    keys = {"subcohort": None, "strata": None, "id": None, "ties": "efron"}
    return fit(frame, risk={"intervals": [[0, 2]], "profiles": {"a": {"X1": 1}}}, **keys)


def test_efrons_baseline_by_hand():
    """The arms are alike, so β is 0. Four of ten fail at 1, and two of six at 2."""
    arm = pd.DataFrame({"time": [1, 1, 2, 3, 3], "status": [1, 1, 1, 0, 0]})
    result = efron(pd.concat([arm.assign(X1=0), arm.assign(X1=1)]))
    steps = [1 / 10 + 1 / 9 + 1 / 8 + 1 / 7, 1 / 6 + 1 / 5]
    assert_allclose(result.baseline_hazard["hazard"], steps)
    assert_allclose(values(result, "pure_risk"), 1 - np.exp(-sum(steps)))


def efron_risk(frame, weights):
    """Straight from the definition. Tied cases share their mean weight."""
    x, time, case = (frame[name].to_numpy() for name in ("X1", "time", "status"))

    def score_and_hazard(beta):
        relative, score, hazard = weights * np.exp(beta * x), weights @ (case * x), 0
        for at in np.unique(time[case == 1]):
            tied = (time == at) & (case == 1)
            for k in range(tied.sum()):
                part = relative * ((time >= at) - tied * k / tied.sum())
                score -= weights[tied].mean() * (part @ x) / part.sum()
                hazard += (at <= 2) * weights[tied].mean() / part.sum()
        return score, hazard

    beta = brentq(lambda beta: score_and_hazard(beta)[0], -3, 3, xtol=1e-14)
    return 1 - np.exp(-np.exp(beta) * score_and_hazard(beta)[1])


def test_the_variance_of_efrons_risk_comes_from_its_numerical_derivatives():
    rng, size = np.random.default_rng(3), 30
    frame = pd.DataFrame({"X1": rng.normal(size=size), "time": rng.integers(1, 4, size)})
    frame["status"] = rng.binomial(1, 0.6, size)
    steps = 1e-5 * np.eye(size)
    slopes = np.array([efron_risk(frame, 1 + h) - efron_risk(frame, 1 - h) for h in steps]) / 2e-5
    result = efron(frame)
    assert_allclose(values(result, "pure_risk"), efron_risk(frame, np.ones(size)))
    assert_allclose(values(result, "pure_risk", "variance_robust"), slopes @ slopes, rtol=1e-6)
