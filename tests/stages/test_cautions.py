"""Estimates that cannot be trusted are marked, and kept from q-values and pools."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.errors import CaseCohortWarning
from casecohort_lib.result import analyze
from tests.stages.further import AT_ZERO, cohort, drawn, fit, values
from tests.stages.studies import warned

BEYOND = "the interval reaches beyond follow-up"


def exposed_cases(count):
    """Nobody in the subcohort is exposed."""
    frame = cohort()
    cases = frame.query("status == 1 and subcohort == 0").nlargest(20, "time")["id"]
    return frame.assign(rare=frame["id"].isin(cases[-count:]).astype(int))


def test_one_exposed_case_marks_all_that_rests_on_it():
    result = fit(
        exposed_cases(1),
        formula="rare + X1",
        contrasts={"c": [{"rare": 1}, {"rare": 0}]},
        risk={"intervals": [[0, 5]], "profiles": {"a": {"rare": 1, "X1": 0}}},
    )
    assert result.estimates.columns[-1] == "caution"
    assert warned(result, "Fragile: 'rare'")
    for quantity in ("log_hr", "hazard_ratio"):
        assert [bool(each) for each in values(result, quantity, "caution")] == [True, False]
    assert all(values(result, quantity, "caution")[0] for quantity in ("contrast", "pure_risk"))


def test_a_level_that_no_sampled_non_case_has_is_marked():
    rare, other = values(fit(exposed_cases(15), formula="rare + X1"), column="caution")
    assert rare
    assert not other


def test_a_fragile_marker_has_no_q_value():
    frame = exposed_cases(1)
    scan = fit(frame, formula="exposure", scan=["rare", "X1", "bmi"]).scan
    assert scan["caution"][0]
    assert np.isnan(scan["q_value"][0])
    assert scan["q_value"][1] >= 2 * scan["p_value"][1]


def test_skewed_null_markers_give_no_hit_and_their_logs_no_caution():
    frame, rng = drawn(1), np.random.default_rng(2)
    markers = pd.DataFrame(rng.lognormal(0, 1.5, (len(frame), 60))).add_prefix("m")
    frame, scan = frame.join(markers), {"pattern": "m*", "batches": 1}
    raw = fit(frame, formula="exposure", scan=scan).scan
    assert (raw["caution"] != "").any()
    assert not (raw["q_value"] < 0.05).any()
    assert (fit(frame, formula="log(exposure)", scan=scan).scan["caution"] == "").all()


@pytest.mark.parametrize("keys", [{"formula": "rare"}, {"formula": "exposure", "scan": ["rare"]}])
def test_a_fragile_group_stays_out_of_the_pool(keys):
    frame = cohort()
    case = frame.query("centre == 'west' and status == 1 and subcohort == 0")["time"].idxmin()
    frame["rare"] = ((frame["centre"] != "west") & (frame["sex"] == "m")).astype(int)
    frame.loc[case, "rare"] = 1
    frame.loc[case, "time"] = 6.0
    pooled = fit(frame, by="centre", **keys).pooled.query("method == 'fixed'").iloc[0]
    others = fit(frame.query("centre != 'west'"), by="centre", formula="rare")
    weights = 1 / values(others, column="variance")
    assert_allclose(pooled["estimate"], np.average(values(others), weights=weights), rtol=1e-6)
    assert "'west'" in pooled["caution"]


def test_small_sound_groups_stay_in_the_pool():
    pooled = fit(cohort().eval("tenth = id % 10"), by="tenth", strata=None).pooled
    assert list(pooled["groups"]) == [10, 10]


def test_few_cases_for_each_term_are_counted():
    result = fit(formula="X1 + bmi + sex + age_in", follow_up=[0, 0.4])
    cases = len(cohort().query("status == 1 and time <= 0.4"))
    assert warned(result, f"few cases for each term: {cases} for 4 terms")


def short_in_the_west():
    frame = cohort()
    frame.loc[(frame["centre"] == "west") & (frame["time"] > 2), ["time", "status"]] = 2, 0
    return frame


def test_follow_up_is_checked_in_each_baseline_stratum():
    people = pd.DataFrame({"X1": 0, "centre": ["west", "north"]}, index=["w", "n"])
    risk = {"intervals": [[0, 5]], "profiles": people.to_dict("index")}
    result = fit(short_in_the_west(), baseline_strata="centre", risk=risk)
    assert warned(result, "'west', which covers as little as 40%")
    assert list(values(result, "pure_risk", "caution")) == [BEYOND, ""]
    with pytest.warns(CaseCohortWarning, match="'west'"):
        assert list(result.predict_risk(people)["caution"]) == [BEYOND, ""]


def test_follow_up_is_checked_in_each_group():
    result = fit(short_in_the_west(), by="centre", risk=AT_ZERO)
    assert list(values(result, "pure_risk", "caution")) == ["", "", BEYOND]


def test_a_profile_or_person_far_outside_the_data_is_marked():
    result = fit(risk={"intervals": [[0, 5]], "profiles": {"near": {"X1": 3}, "far": {"X1": 25}}})
    assert warned(result, "'far': 'X1' is far outside")
    predicted = result.predict_risk(pd.DataFrame({"X1": [3, 25]}))
    for cautions in (values(result, "pure_risk", "caution"), predicted["caution"]):
        assert list(cautions) == ["", "a covariate is far outside the data"]


def test_the_upper_tail_of_a_strong_effect_is_no_reason_for_caution():
    """In a small subcohort, one member often carries a fifth of the information on it."""
    random, marked = np.random.default_rng(3), 0
    for _ in range(40):
        x = random.normal(size=3000)
        onset = random.exponential(200 * np.exp(-0.7 * x))
        frame = pd.DataFrame({"x": x, "t": onset.clip(max=10), "d": onset < 10})
        frame["sub"] = random.permutation(3000) < 120
        marked += bool(analyze(frame, time="t", status="d", subcohort="sub", formula="x").warnings)
    assert marked <= 1
