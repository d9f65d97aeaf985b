"""Competing events, standardised and observed risks, and performance."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.one_cohort import (
    DEATH,
    DESIGNS,
    RISK,
    SUBCOHORT,
    assert_as_in_r,
    cohort,
    refused,
    run,
    values,
)
from tests.stages.studies import assert_same, rows

LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.mark.parametrize("design", ["also_sampled", "cells", "nested"])
def test_causes_incidence_and_concordance_are_rs(design):
    keys = {"competing": DEATH, "incidence": "sex", "risk": RISK}
    result = run(**DESIGNS[design], **keys, performance={"against": {"column": "X1_proxy"}})
    assert_as_in_r(result, f"{design} risks")


def test_absolute_risk_by_hand():
    """Of 100 in each arm, 10 or 20 die at time 1. At time 2, 9 or 32 of the rest fall ill."""
    counts = {
        (0, 2, 1): 10,
        (0, 1, 2): 9,
        (0, 0, 3): 81,
        (1, 2, 1): 20,
        (1, 1, 2): 32,
        (1, 0, 3): 48,
    }
    people = [row for row, count in counts.items() for _ in range(count)]
    frame = pd.DataFrame(people, columns=["x", "status", "time"])
    risk = {"intervals": [0, 3], "profiles": {"exposed": {"x": 1}}, "standardize": {"all": {}}}
    result = run(frame, id=None, formula="x", event=1, competing={"d": {"event": 2}}, risk=risk)
    pure = 1 - np.exp(-np.array([9 / 90, 32 / 80]))
    absolute = np.exp(-np.array([0.1, 0.2])) * pure
    for quantity, arms in (("pure_risk", pure), ("absolute_risk", absolute)):
        np.testing.assert_allclose(values(result, quantity), [arms[1], arms.mean()])


@pytest.mark.parametrize("design", DESIGNS)
def test_a_standardised_risk_is_the_weighted_mean_of_predictions(design):
    risk = {"intervals": [0, 8], "standardize": {"as_is": {}, "women": {"sex": "f"}}}
    keys = {"baseline_strata": "centre", "periods": {"cuts": 3, "terms": "X1"}, "competing": DEATH}
    result = run(**DESIGNS[design], **keys, risk={**risk, "compare": ["as_is", "women"]})
    weights = result.weights
    people = cohort().set_index("id").loc[weights["id"].astype(int)]
    a, b = (
        np.average(result.predict_risk(each)["estimate"], weights=weights["weight"])
        for each in (people, people.assign(sex="f"))
    )
    np.testing.assert_allclose(values(result, "absolute_risk"), [a, b])
    compared = {"risk_difference": a - b, "risk_ratio": a / b, "attributable_fraction": 1 - b / a}
    for quantity, expected in compared.items():
        assert values(result, quantity)["as_is vs women"] == pytest.approx(expected)


def test_setting_every_column_gives_the_profile_and_its_prediction():
    risk = {**RISK, "standardize": {"b": RISK["profiles"]["a"]}}
    result = run(**SUBCOHORT, competing=DEATH, risk=risk)
    for quantity in ("pure_risk", "absolute_risk"):
        assert_same(rows(result, quantity)[:1], rows(result, quantity)[1:], rtol=1e-7)
    predicted = result.predict_risk(pd.DataFrame([RISK["profiles"]["a"]]))
    assert_same(predicted, rows(result, "absolute_risk")[:1], LIMITS)
    assert predicted["pure_risk"].item() == pytest.approx(values(result, "pure_risk")["a"])


def test_a_baseline_stratum_cannot_be_set_through_an_interaction():
    risk = {"intervals": [0, 8], "standardize": {"men": {"sex": "m"}}}
    refused("baseline strat", **SUBCOHORT, formula="X1 + X1:sex", baseline_strata="sex", risk=risk)


def test_log_log_limits_by_hand():
    found = rows(run(**SUBCOHORT, risk={**RISK, "limits": "log_log"}), "pure_risk").iloc[0]
    hazard = -np.log1p(-found["estimate"])
    spread = 1.959963985 * found["std_error"] / (1 - found["estimate"]) / hazard
    expected = 1 - np.exp(-hazard * np.exp([-spread, spread]))
    np.testing.assert_allclose([found["conf_low"], found["conf_high"]], expected)


def test_tenths_add_up_to_the_standardised_risk():
    risk = {"intervals": [0, 8], "standardize": {"all": {}}}
    result = run(**SUBCOHORT, competing=DEATH, performance={}, risk=risk)
    tenths = result.table("risk_tenths")
    np.testing.assert_allclose(tenths["people"], result.weights["weight"].sum() / 10, rtol=0.04)
    mean = np.average(tenths["predicted"], weights=tenths["people"])
    assert mean == pytest.approx(values(result, "absolute_risk")["all"])


def test_causes_are_compared_whatever_the_order_of_their_terms():
    reordered = {"death": {**DEATH["death"], "formula": "sex + X1"}}
    one, other = (run(**SUBCOHORT, competing=each).tests for each in (DEATH, reordered))
    assert one["test"].tolist() == ["outcomes"] * 2
    pd.testing.assert_frame_equal(one, other)


def test_a_row_cannot_end_in_two_causes():
    refused("end in more than one", competing={"d": {"status": "cause", "event": [1, 2]}})


def test_a_few_people_get_no_curve_however_many_rows_they_have():
    frame = cohort()
    few = frame.query("subcohort == 1 and time > 8")["id"][:3]
    keys = {"periods": {"cuts": [1, 2, 3, 4], "terms": "X1"}, "incidence": "few", "risk": RISK}
    result = run(
        frame.assign(few=np.where(frame["id"].isin(few), "yes", "no")), **SUBCOHORT, **keys
    )
    assert set(result.table("incidence_curves")["level"]) == {"no"}
