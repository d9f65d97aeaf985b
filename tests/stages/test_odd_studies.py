"""Studies that are odd but legal: each gives the right numbers, or says what is wrong."""

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import InputError
from tests.stages.studies import RISK, assert_same, data, refused, rows, run, warned


def test_two_terms_of_one_name_are_refused():
    frame = data().rename(columns={"X3": "X1:X2"})
    refused("same name, 'X1:X2'", frame, formula="X1 * X2 + `X1:X2`")


@pytest.mark.parametrize("strata", [["status", "centre"], ["centre"]])
def test_groups_may_differ_in_their_phase_three_strata(strata):
    keys = {"formula": "X1 + X3_lost", "missing": {"strata": strata}, "strata": None}
    grouped = rows(run(by="centre", **keys))
    alone = run(subset="centre == 'west'", **keys)
    assert_same(grouped[grouped["group"] == "west"], rows(alone))


def test_a_group_that_holds_its_sample_alone_is_named():
    frame = data().query("centre != 'south' or status == 1 or subcohort == 1")
    assert warned(run(frame, by="centre"), "in 'south' every non-case is in the subcohort")
    assert not run(by="centre").warnings


def test_a_group_may_be_named_by_its_number():
    result = run(by="W", formula="X1")
    assert result.covariance_matrix(group=0).equals(result.covariance_matrix(group="0"))


def test_a_calibrated_scan_needs_a_categorical_marker_for_everyone():
    refused("Calibration needs 'exposure'", scan="grade", formula="exposure + X2", calibration={})


def test_a_scan_warns_as_its_single_analyses_do():
    keys = {"scan": "X3_lost", "formula": "exposure + X1"}
    assert warned(run(estimator="prentice", **keys), "its risk sets mix sampling strata")
    assert not warned(run(missing={"weights": {"column": "weight3"}}, **keys), "is not used")


def test_columns_that_differ_only_in_case_stay_apart():
    frame = data().rename(columns={"X3": "x1", "W": "x2"})
    keys = {"strata": "x2", "formula": "X1 + x1"}
    risk = {"intervals": [0, 8], "profiles": {"a": {"X1": 1}}}
    refused("'x1' is missing", frame, risk=risk, **keys)
    refused("Calibration needs each", frame, calibration={"impute": {"X1": "X1_proxy"}}, **keys)
    with pytest.raises(InputError, match="one column for both 'X1' and 'x1'"):
        run(frame, **keys).predict_risk(pd.DataFrame({"X1": [1]}), 0, 8)
    result = run(frame, strata="x2", formula="X2 + x2", categorical="X2")
    assert rows(result)["term"].tolist() == ["X2[T.1]", "X2[T.2]", "x2"]


def test_a_profile_value_that_plays_no_part_is_reported():
    assert warned(run(formula="X1 + X2", risk=RISK), "the model has no 'X3'")
    assert not run(risk=RISK).warnings


def test_a_subset_may_leave_out_undeclared_levels():
    keys = {"formula": "centre + X1", "categorical": {"centre": ["west", "north"]}}
    kept = data().query("centre != 'south'")
    assert_same(run(subset="centre != 'south'", **keys), run(kept, **keys))
    refused("not among its levels", subset="centre != 'west'", **keys)


def test_a_subset_may_ask_whether_a_date_is_missing():
    frame = data()
    frame["prevalent"] = pd.Series(pd.Timestamp("2001-02-03"), frame.index).where(frame.id % 9 == 0)
    kept = run(frame[frame.prevalent.isna()])
    assert_same(run(frame, subset="is_missing(prevalent)"), kept)
    frame["prevalent"] = frame.prevalent.dt.strftime("%d/%m/%Y")
    assert_same(run(frame, subset="is_missing(prevalent)"), kept)


def test_an_imputation_model_is_bounded():
    frame = data().assign(a=lambda f: f.id % 120, b=lambda f: f.id // 7 % 300)
    refused("coefficients", frame, formula="C(a)", calibration={"impute": {"a": "C(b)"}})


def test_a_value_that_would_overflow_is_located():
    frame = data()
    frame.loc[5, "X1"] = 8.99e307  # how Stata stores a missing value
    refused(r"'X1' is beyond .* row 6", frame)


def test_a_variance_of_zero_is_not_passed_off_as_certainty():
    frame = pd.DataFrame({"time": [1, 2, 2, 2], "status": [0, 1, 1, 1], "x": np.arange(4.0)})
    result = run(frame, id=None, subcohort=None, strata=None, formula="x")
    assert warned(result, "variance of 'x' comes out as 0")
    assert not run(data().assign(X1=lambda f: f.X1 * 1e12)).warnings


def test_an_interval_to_predict_must_be_numbers():
    with pytest.raises(InputError, match="must be numbers"):
        run().predict_risk(data().dropna().head(1), "0", "8")


def test_an_interaction_that_lacks_very_many_margins_is_refused():
    frame = data()
    frame = frame.assign(
        **{f"c{at}": (frame.id // 2**at % 2).astype("category") for at in range(8)}
    )
    refused("lack too many", frame, formula=":".join(f"c{at}" for at in range(8)))
    assert len(rows(run(frame, formula="c0:c1:c2"))) == 7


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_wild_imputation_does_not_overflow():
    frame = data()
    frame.loc[0, "X3_proxy"] = -9999
    calibration = {"impute": {"X1": "X1_proxy", "X3": "X3_proxy"}}
    refused("'calibration' has no solution", frame, calibration=calibration, risk=RISK)


def test_groups_that_fail_alike_are_refused_in_one_line():
    frame = data()[:60].assign(own=np.arange(60))
    with pytest.raises(InputError, match=r"'by' is '0', .* and 55 more: There is no case") as error:
        run(frame, by="own", subcohort=None, strata=None, formula="X2")
    assert len(str(error.value).splitlines()) == 2
