"""Groups, splines, contrasts, subgroups and windows, against R or another way of asking."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib import InputError
from tests.stages.further import cohort, fit, refusal, values
from tests.stages.studies import assert_same, warned

DESIGNS = {
    "plain": {},
    "borgan": {"estimator": "borgan_i"},
    "calibrated": {"calibration": {"auxiliaries": ["X1_proxy", "bmi"]}},
    "domain": {"subset": "crp < 4"},
    "age": {"entry": "age_in", "time": "age_out", "baseline_strata": "centre"},
}
in_each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def statistic(result, test):
    return result.tests.set_index("test").loc[test, "statistic"]


def squared_z(result, at=-1):
    return values(result)[at] ** 2 / values(result, column="variance")[at]


def test_ns_gives_the_coefficients_of_r():
    """coxph(Surv(time, status) ~ ns(X1, df = 4), weights = w, ties = "breslow")"""
    in_r = [0.310797047480, 0.604864445383, 0.343301661213, 1.271447693190]
    assert_allclose(values(fit(formula="ns(X1, df=4)")), in_r, rtol=1e-6)


def test_the_tests_of_a_spline_do_not_depend_on_its_basis():
    one = fit(formula="rcs(X1, knots=[-2, 0, 2])")
    frame = cohort()
    frame["bend"] = sum(k * (frame["X1"] - at).clip(0) ** 3 for k, at in [(1, -2), (-2, 0), (1, 2)])
    assert_allclose(statistic(one, "nonlinear"), squared_z(fit(frame, formula="X1 + bend")))
    low, high = frame.query("assayed")["X1"].agg(["min", "max"])
    natural = fit(formula="ns(X1, knots=[0])").tests
    harrell = fit(formula=f"rcs(X1, knots=[{low}, 0, {high}])").tests
    assert_allclose(natural["statistic"], harrell["statistic"], rtol=1e-6)


@in_each_design
def test_a_trend_is_the_slope_of_the_groups_medians(design):
    grouped, frame = fit(formula="quantiles(X1, 3) + sex", **design), cohort()
    levels = grouped.table("levels")[:3]
    score = levels["median"].to_numpy()[np.searchsorted(levels["high"][:2], frame["X1"])]
    slope = fit(frame.assign(score=score), formula="sex + score", **design)
    assert_allclose(statistic(grouped, "trend"), squared_z(slope), rtol=1e-6)


@in_each_design
def test_subgroups_and_contrasts_are_the_model_with_an_interaction(design):
    subgroups = fit(subgroups={"term": "X1", "by": "sex"}, **design)
    contrasts = {sex: [{"X1": 1, "sex": sex}, {"X1": 0, "sex": sex}] for sex in "fm"}
    model = fit(formula="X1 * sex", contrasts=contrasts, **design)
    for column in ("estimate", "variance"):
        found = values(subgroups, "subgroup_log_hr", column)
        assert_allclose(found, values(model, "log_contrast", column), rtol=1e-6)
    assert_allclose(statistic(subgroups, "interaction"), squared_z(model), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "modifier"), [("X1 + bmi", "I(bmi > 27)"), ("X1 + heavy:age_in", "heavy")]
)
def test_a_modifier_has_its_own_effect_though_the_formula_reads_its_column(formula, modifier):
    frame = cohort().eval("heavy = 1 * (bmi > 27)").eval("copy = heavy")
    found, right = (
        values(fit(frame, formula=formula, subgroups={"term": "X1", "by": by}), "subgroup_log_hr")
        for by in (modifier, "copy")
    )
    assert_allclose(found, right, rtol=1e-6)


@pytest.mark.parametrize("by", [None, "centre"])
def test_a_curve_is_a_row_of_contrasts_and_so_is_its_pool(by):
    keys = {"formula": "rcs(X1, 3) + sex", "by": by}
    curve = fit(reference={"X1": 0.5}, **keys).table("pooled_curves" if by else "ratio_curves")
    point = curve.iloc[20]
    result = fit(contrasts={"c": [{"X1": point["value"]}, {"X1": 0.5}]}, **keys)
    contrast = (result.pooled if by else result.estimates).query("quantity == 'log_contrast'")
    columns = ["estimate", "std_error"]
    assert_allclose(list(point[columns]), list(contrast.iloc[0][columns]))
    assert (curve.query("value == 0.5")[columns] == 0).all(axis=None)


def test_a_reference_far_from_the_data_is_warned_of():
    result = fit(formula="rcs(X1, 3)", reference={"X1": 300})
    result.table("ratio_curves")
    assert warned(result, "far outside the data")


def test_a_window_is_the_file_cut_by_hand():
    frame = cohort().query("time > 2").assign(start=2.0)
    frame.loc[frame["time"] > 6, ["time", "status"]] = 6, 0
    assert_same(fit(follow_up=[2, 6]), fit(frame, entry="start"))


def test_a_window_with_dates_on_the_age_scale():
    frame = cohort()
    frame["born"] = pd.Timestamp("1950-01-01") + pd.to_timedelta(frame["id"], "D")
    for name in ("age_in", "age_out"):
        days = (frame[name] * 365.25).round()
        frame[name], frame[f"date_{name}"] = (
            days / 365.25,
            frame["born"] + pd.to_timedelta(days, "D"),
        )
    dates = fit(frame, origin="born", entry="date_age_in", time="date_age_out", follow_up=[2, 6])
    assert_same(dates, fit(frame, entry="age_in", time="age_out", follow_up=[2, 6]))


def test_a_horizon_that_nobody_reaches_is_warned_of():
    assert warned(fit(entry="age_in", time="age_out", follow_up=[0, 70]), "'follow_up'")


def test_a_scan_by_groups_pools_as_each_single_analysis_does():
    pooled = fit(formula="exposure + sex", scan=["X1", "bmi"], by="centre").pooled
    for marker in ("X1", "bmi"):
        single = fit(formula=f"{marker} + sex", by="centre").pooled
        own = (each[each["term"] == marker] for each in (pooled, single))
        assert_same(*own, ["estimate", "std_error", "p_value"], rtol=1e-6)


def test_a_scan_does_not_pool_splines_with_other_knots_in_each_group():
    frame = cohort().eval("X1 = X1 + 2 * (centre == 'west')")
    with pytest.raises(InputError, match="knots"):
        fit(frame, formula="rcs(exposure, 3)", scan=["X1"], by="centre")


def test_a_scan_does_not_pool_ratios_against_different_levels():
    frame = cohort()
    frame.loc[frame.eval("centre == 'west' and grade == 'high'"), "grade"] = "low"
    pooled = fit(frame, formula="exposure", scan=["grade"], by="centre").pooled
    assert set(pooled["groups"]) == {2}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"formula": "quantiles(marker, 4)"}, "tied values"),
        ({"formula": "X1 * sex", "contrasts": {"c": [{"X1": 1}, {"X1": 0}]}}, "does not cancel"),
        ({"contrasts": {"c": [{"X1": 1}, {"X1": 1}]}}, "two alike"),
        ({"formula": "log(crp)", "contrasts": {"c": [{"crp": 1}, {"crp": 0}]}}, "'contrasts.c'"),
        ({"formula": "cut(bmi, [15.5])"}, "no case has"),
        ({"subgroups": {"term": "X1", "by": "bmi"}}, "quantiles(bmi, 3)"),
    ],
)
def test_what_cannot_be_estimated_is_explained(keys, words):
    frame = cohort()
    frame.loc[frame["status"] == 1, "bmi"] = frame["bmi"].clip(lower=16)
    frame.loc[frame.query("status == 0 and assayed").index[:9], "bmi"] = 15
    assert words in refusal(frame, **keys)
