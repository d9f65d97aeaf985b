"""Ways to ask for the same design give the same numbers, and a design that is wrong is refused."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.studies import (
    IMPUTE,
    RISK,
    SIZES,
    assert_same,
    data,
    refused,
    rows,
    run,
    sample_only,
    warned,
)

LOST = "X2 + X1 + X3_lost"


def test_row_order_and_index_do_not_matter():
    keys = {"calibration": IMPUTE, "risk": RISK, "time": "months"}
    assert_same(run(data().sample(frac=1, random_state=1), **keys), run(**keys))


def test_a_calendar_year_neither_overflows_nor_changes_a_risk():
    frame = data().assign(X1=lambda d: d.X1 / 20 + 2010, X1_proxy=lambda d: d.X1_proxy * 1e6)
    risk = {**RISK, "profiles": {"a": {"X1": 2010 - 1 / 20, "X2": 1, "X3": -0.6}}}
    shifted, plain = run(frame, risk=risk, calibration=IMPUTE), run(risk=RISK, calibration=IMPUTE)
    assert_same(rows(shifted, "pure_risk"), rows(plain, "pure_risk"))
    assert warned(shifted, "too far from the data")


def test_a_one_term_model_with_everything():
    risk = {"intervals": [0, 8], "profiles": {"a": {"X3_lost": 0}}}
    result = run(formula="X3_lost", risk=risk, calibration={"impute": {"X3_lost": "X3_proxy"}})
    baseline = rows(result, "cumulative_hazard")["estimate"].item()
    assert rows(result, "pure_risk")["estimate"].item() == pytest.approx(1 - np.exp(-baseline))
    steps = result.baseline_hazard.query("time <= 8")
    assert steps["cumulative_hazard"].iloc[-1] == pytest.approx(baseline)


def test_intervals_are_wald_on_the_log_scale():
    estimates = run(risk=RISK, confidence=0.9).estimates.set_index(["quantity", "term"])
    z = 1.6448536269514722
    beta, ratio = estimates.loc[("log_hr", "X2")], estimates.loc[("hazard_ratio", "X2")]
    assert beta.conf_low == pytest.approx(beta.estimate - z * beta.std_error)
    assert beta.p_value == pytest.approx(0.0032863, rel=1e-3)  # 2·pnorm(−0.2440176 / 0.0830105)
    assert [ratio.estimate, ratio.conf_high] == pytest.approx(
        np.exp([beta.estimate, beta.conf_high])
    )
    assert ratio.std_error == pytest.approx(ratio.estimate * beta.std_error)
    for key in (("cumulative_hazard", "baseline"), ("pure_risk", "a")):
        row = estimates.loc[key]
        assert row.conf_high == pytest.approx(
            row.estimate * np.exp(z * row.std_error / row.estimate)
        )


@pytest.mark.parametrize("strata", [None, "centre"])
def test_the_covariance_table_gives_the_risks_variance_by_the_delta_method(strata):
    risk = {**RISK, "profiles": {"a": {**RISK["profiles"]["a"], "centre": "south"}}}
    result = run(risk=risk, calibration=IMPUTE, baseline_strata=strata)
    name = "south" if strata else "baseline"
    names = ["X2", "X1", "X3", f"{name} (0, 8]"]
    joint = result.covariance.pivot(index="row", columns="column", values="covariance").loc[
        names, names
    ]
    x, beta = np.array([1, -1, -0.6]), rows(result)["estimate"].to_numpy()
    hazard = rows(result, "cumulative_hazard").query("term == @name")["estimate"].item()
    gradient = np.exp(x @ beta - np.exp(x @ beta) * hazard) * np.r_[x * hazard, 1]
    assert gradient @ joint @ gradient == pytest.approx(
        rows(result, "pure_risk")["variance"].item()
    )
    pd.testing.assert_frame_equal(result.covariance_matrix(), joint.iloc[:3, :3], check_names=False)


def test_stored_influences_and_weights_give_the_robust_variance():
    result = run(formula=LOST, calibration={"impute": {"X1": "X1_proxy", "X3_lost": "X3_proxy"}})
    both = result.influences.merge(result.weights, on="id", how="left").fillna({"w2": 0, "w3": 0})
    total = both["a:X1"] + both.w2 * (both["b:X1"] + both.w3 * both["c:X1"])
    assert (total**2).sum() == pytest.approx(rows(result)["variance_robust"].iloc[1])
    assert result.weights["weight"].sum() == pytest.approx(4000)


def test_rows_without_follow_up_are_left_out_before_counting():
    frame = data()
    frame.loc[:49, "time"] = 0
    result = run(frame)
    assert_same(result, run(frame.iloc[50:]))
    assert warned(result, "50 rows with no follow-up")


def test_covariates_outside_phase_two_are_never_read():
    frame = data().astype({"X1": object})
    frame.loc[(frame.subcohort == 0) & (frame.status == 0), "X1"] = "not measured"
    assert_same(run(frame), run())


def test_sizes_follow_from_a_weights_column():
    frame = sample_only()
    assert_same(run(frame, weights={"column": "weight2"}, risk=RISK), run(risk=RISK))
    chance = frame.assign(p=1 / frame.weight2)
    assert_same(run(chance, weights={"probabilities": "p"}), run())


def test_sizes_are_matched_by_name_however_it_is_spelled():
    frame = sample_only().assign(W=lambda d: d.W.astype(float), site="North")
    sizes = {f"{w}.0/north": size for w, size in reversed(SIZES.items())}
    assert_same(run(frame, strata=["W", "site"], cohort_size=sizes), run())


def test_other_outcomes_cases_in_a_sample_file_play_no_part():
    frame = data().query("subcohort == 1 or cause > 0")
    result = run(frame, cohort_size=SIZES)
    assert_same(result, run())
    assert warned(result, "play no part")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "every non-case is in the subcohort.*cohort_size"),
        ({"cohort_size": 4000}, "one number, but there are 4 strata"),
        ({"cohort_size": {**SIZES, 0: 20}}, "stratum '0' is 20, smaller than"),
        ({"cohort_size": {**SIZES, 7: 20}}, "names the stratum '7'"),
        ({"cohort_size": {0: 891}}, "lacks '1', '2' and '3'"),
        (
            {"cohort_size": SIZES, "calibration": {"auxiliaries": "time"}},
            "needs a row for everyone",
        ),
        ({"weights": {"column": "weight2"}, "calibration": IMPUTE}, "needs a row for everyone"),
        (
            {"cohort_size": {w: 2 * n for w, n in SIZES.items()}, "weights": {"column": "weight2"}},
            "'weight2' stand for .* far from the 8,000",
        ),
        ({"weights": {"column": "weight2"}, "strata": None}, "varies inside.*bernoulli"),
        ({"weights": {"column": "X2"}}, "'X2' has .* out of range"),
    ],
)
def test_a_sample_file_is_refused_without_sound_sizes(keys, message):
    refused(message, sample_only(), **keys)


def test_bernoulli_sampling_warns_unless_its_chances_are_given():
    assert warned(run(sampling="bernoulli"), "intervals are too wide")
    known = run(sample_only(), sampling="bernoulli", weights={"column": "weight2"})
    assert not warned(known, "too wide")
    assert not warned(run(), "too wide")


def test_strata_without_members_or_with_one():
    frame = data()
    members = frame.index[(frame.W == 0) & (frame.subcohort == 1) & (frame.status == 0)]
    frame.loc[frame.W == 0, "subcohort"] = 0
    refused("stratum '0', no non-case is in the subcohort", frame)
    frame.loc[members[0], "subcohort"] = 1
    assert warned(run(frame), "stratum '0', a single subcohort member")


def test_lost_specimens_are_counted_and_the_assumption_stated():
    frame = data()
    lost = frame.query("(subcohort == 1 or status == 1) and X3_lost.isna()")
    result = run(formula=LOST)
    assert warned(result, f"{len(lost)} subjects") and warned(result, "missing at random")
    frame.loc[frame.centre == "west", "X3_lost"] = np.nan
    refused("phase-three stratum 'west'", frame, formula=LOST, missing={"strata": "centre"})


def test_a_whole_cohort_with_lost_specimens_has_no_phase_two_variance():
    frame = data().assign(proxy=lambda d: d.X1_proxy.where(d.id % 5 > 0))
    for calibration in (None, {"impute": {"proxy": "W + X3_proxy"}}):
        keys = {"subcohort": None, "strata": None, "calibration": calibration}
        found = rows(run(frame, formula="X2 + proxy", **keys))
        assert (found.variance_phase2 == 0).all() and (found.variance_phase3 > 0).all()


def test_a_baseline_stratum_without_events_has_no_risk():
    frame = data()
    frame.loc[frame.centre == "west", "status"] = 0
    frame.loc[frame.centre == "south", "X2"] = 1
    risk = {**RISK, "profiles": {"a": {**RISK["profiles"]["a"], "centre": "WEST"}}}
    result = run(frame, baseline_strata="centre", risk=risk)
    risk_row = rows(result, "pure_risk").iloc[0]
    assert risk_row.estimate == 0 and np.isnan(risk_row.conf_high)
    assert warned(result, "no event in the baseline strata 'west'")
    assert (rows(result, "cumulative_hazard").query("term != 'west'").variance > 0).all()


def test_baseline_strata_may_lie_far_apart_in_a_covariate():
    keys = {"baseline_strata": "centre"}
    frame = data().assign(X2=lambda d: d.X2 + 1e4 * (d.centre == "west"))
    people = pd.DataFrame({"X1": 0, "X3": 0, "X2": [1.0, 1.0], "centre": ["north", "west"]})
    far = run(frame, **keys).predict_risk(people.assign(X2=[1, 1e4 + 1]), 0, 8)
    assert_same(far, run(**keys).predict_risk(people, 0, 8), ["estimate", "std_error"])


@pytest.mark.parametrize("estimator", ["prentice", "borgan_i"])
def test_the_older_estimators(estimator):
    result = run(estimator=estimator, formula=LOST, risk=RISK, calibration=IMPUTE)
    assert warned(result, "'risk' is skipped") and warned(result, "'calibration' is skipped")
    assert warned(result, "leaves them out")
    assert warned(result, "do not cover") == (estimator == "prentice")
    assert result.estimates["variance_phase1"].isna().all()
    kept = data().query("X3_lost.notna() or (subcohort == 0 and status == 0)")
    assert_same(result, run(kept, estimator=estimator, formula=LOST))
    assert not warned(run(estimator=estimator, baseline_strata=["W", "centre"]), "do not cover")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("X1 + X2 + I(X1 + 2 * X2)", r"'X1', 'X2' and 'I\(X1 \+ 2 \* X2\)'.*collinear"),
        ("X1 + fell_ill", "'fell_ill'.*separation"),
        ("X1 + I(0 * X2)", r"'I\(0 \* X2\)'.*does not vary"),
        ("X1 + late", "'late'.*moves with the time of exit"),
    ],
)
@pytest.mark.parametrize("calibration", [None, IMPUTE])
def test_a_term_without_an_estimate_is_named(formula, message, calibration):
    frame = data().assign(fell_ill=data().status, late=data().time ** 1.3)
    refused(message, frame, formula=formula, calibration=calibration)


def test_a_calibration_without_a_solution_names_the_auxiliary():
    frame = data().assign(outside=lambda d: 1 - (d.subcohort | d.status))
    refused("no solution.*'outside'", frame, calibration={"auxiliaries": ["time", "outside"]})


def test_collinear_auxiliaries_are_dropped_and_reported():
    frame = data().assign(twice=lambda d: 2 * d.time)
    result = run(frame, calibration={"auxiliaries": ["time", "centre", "twice"]})
    assert_same(result, run(calibration={"auxiliaries": ["time", "centre"]}))
    assert warned(result, "1 auxiliary that the others determine: 'twice'")


def test_calibration_needs_every_covariate_and_predictor():
    refused("'X3' has .* missing values.*calibration.impute", calibration={"impute": {"X1": "W"}})
    refused("'crp' has .* missing.*predictor", calibration={"impute": {"X1": "crp", "X3": "W"}})
    assert warned(run(formula="X1 + X2", calibration=IMPUTE), "'X3', which is not in the formula")


def test_own_predictions_of_a_category_and_a_transformed_covariate():
    frame = data().assign(
        guess=lambda d: np.where(d.X3_proxy > 0, "high", "low"), rough=lambda d: np.exp(d.X1_proxy)
    )
    impute = {"grade": {"column": "guess"}, "crp": {"column": "rough"}}
    imputed = run(frame, formula="grade + log(crp)", calibration={"impute": impute}).table(
        "imputed"
    )
    np.testing.assert_allclose(imputed["x:log(crp)"], frame.X1_proxy, atol=1e-12)
    np.testing.assert_array_equal(imputed["x:grade[T.low]"], frame.guess == "low")


def test_status_needs_event_unless_it_is_a_flag():
    refused("Set `event`", status="cause")
    assert_same(run(status="cause", event=1), run())
