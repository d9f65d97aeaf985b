import numpy as np
import pandas as pd
import pytest

from casecohort_lib import CaseCohortWarning, InputError
from tests.stages.studies import IMPUTE, RISK, assert_same, rows, run, warned

FORMULA = "bs(X1, df=4) + cr(X3, df=3) + grade * scale(age_in) + C(X2) + poly(crp, 2)"
PEOPLE = pd.DataFrame(
    {
        "X1": [-1, 0.5],
        "X3": [0.2, 1],
        "grade": ["mid", "HIGH"],
        "age_in": [50, 60],
        "X2": [2, 0],
        "crp": [1, 2],
        "centre": ["west", "north"],
    },
    index=["p", "q"],
)
COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.mark.parametrize("keys", [{}, {"baseline_strata": "centre"}])
def test_predictions_are_the_risks_of_profiles_for_any_interval(keys):
    risk = {"intervals": [[1.5, 6]], "profiles": PEOPLE.to_dict("index")}
    expected = rows(run(formula=FORMULA, risk=risk, **keys), "pure_risk")
    result = run(formula=FORMULA, **keys)
    found = result.predict_risk(PEOPLE, start=1.5, end=6)
    assert list(found.index) == ["p", "q"]
    assert_same(found, expected, COLUMNS)
    # One person alone must get the study's knots and levels, not their own.
    assert_same(result.predict_risk(PEOPLE.iloc[1:], 1.5, 6), expected.iloc[1:], COLUMNS)


def test_with_groups_each_person_gets_their_own_groups_model():
    profiles = {"intervals": [0, 8], "profiles": PEOPLE.to_dict("index")}
    result = run(by="centre", risk=profiles, calibration=IMPUTE)
    expected = (
        rows(result, "pure_risk").set_index(["group", "term"]).loc[[("west", "p"), ("north", "q")]]
    )
    assert_same(result.predict_risk(PEOPLE), expected, COLUMNS)
    with pytest.raises(InputError, match="'east' is an unknown group"):
        result.predict_risk(PEOPLE.assign(centre="east"))


def test_risk_curves_pass_through_the_risks():
    result = run(risk={**RISK, "intervals": [[0, 4], [0, 8]]}, calibration=IMPUTE)
    curve = result.table("risk_curves")
    assert_same(curve[curve["end"].isin([4, 8])], rows(result, "pure_risk"), COLUMNS)
    assert curve["estimate"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("people", "interval", "message"),
    [
        (
            PEOPLE.assign(grade=["mid", "top"]),
            (0, 8),
            "row 2: 'top' is an unknown level of 'grade'",
        ),
        (PEOPLE.assign(X2=[7, 0]), (0, 8), r"'C\(X2\)'.*row 1.*level"),
        (PEOPLE.drop(columns="crp"), (0, 8), "no column 'crp'"),
        (PEOPLE.assign(X1=[0, np.nan]), (0, 8), r"'X1' has 1 missing value \(row 2\)"),
        (PEOPLE, (8, 2), "must come before"),
        (PEOPLE, (50, 60), "has no events"),
        (PEOPLE, (0, None), "Give the start and the end"),
    ],
)
def test_what_stands_in_the_way_of_a_prediction_is_named(people, interval, message):
    with pytest.raises(InputError, match=message):
        run(formula=FORMULA).predict_risk(people, *interval)


def test_extrapolation_is_reported():
    result = run(formula=FORMULA)
    with pytest.warns(CaseCohortWarning, match="extrapolated"):
        result.predict_risk(PEOPLE.assign(X1=[0, 9]), 0, 8)
    assert warned(run(risk={**RISK, "intervals": [0, 80]}), "beyond follow-up")


def test_the_older_estimators_predict_nothing():
    with pytest.raises(InputError, match="no baseline hazard"):
        run(estimator="borgan_i").predict_risk(PEOPLE, 0, 8)
