"""Groups, splines, contrasts, subgroups and windows, against R or another way of asking."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.stages.further import cohort, fit, values
from tests.stages.studies import assert_same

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


def test_a_scan_by_groups_pools_as_each_single_analysis_does():
    pooled = fit(formula="exposure + sex", scan=["X1", "bmi"], by="centre").pooled
    for marker in ("X1", "bmi"):
        single = fit(formula=f"{marker} + sex", by="centre").pooled
        own = (each[each["term"] == marker] for each in (pooled, single))
        assert_same(*own, ["estimate", "std_error", "p_value"], rtol=1e-6)
