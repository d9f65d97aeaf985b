"""Stacked imputed copies, combined by Rubin's rules."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.one_cohort import (
    CALIBRATION,
    RISK,
    SIZES,
    SUBCOHORT,
    cohort,
    from_r,
    refused,
    run,
    values,
)
from tests.stages.studies import assert_same, data, warned

DESIGN = {**SUBCOHORT, "cohort_size": SIZES}
KEYS = {**DESIGN, "imputations": "imputation"}


def stacked():
    return data("data/imputations.csv")


def original():
    first = stacked().query("imputation == 1")
    return first.assign(imputation=0, X1=first["X1"].where(first["id"] % 3 > 0))


def on_log_scale(result):
    rows = result.estimates.query("quantity in ('log_hr', 'pure_risk')").set_index("term")
    rows.loc["a", "variance"] /= rows.loc["a", "estimate"] ** 2
    for column in ("estimate", "conf_low", "conf_high"):
        rows.loc["a", column] = np.log(rows.loc["a", column])
    return rows


def fits_of_copies():
    copies = stacked().groupby("imputation")
    fits = {copy: on_log_scale(run(rows, **DESIGN, risk=RISK)) for copy, rows in copies}
    return pd.concat(fits, names=["imputation"])[["estimate", "variance"]].reset_index()


def test_pooled_fits_are_those_of_mice():
    pd.testing.assert_frame_equal(fits_of_copies(), from_r("copies"), rtol=1e-7)
    result, expected = run(stacked(), **KEYS, risk=RISK), from_r("pooled").set_index("term")
    found = on_log_scale(result).loc[expected.index]
    assert_same(found, expected, ["estimate", "variance", "conf_low", "conf_high"], 1e-6)
    assert_same(found[:2], expected[:2], ["p_value"], 1e-6)
    information = result.table("missing_information").set_index("term").loc[expected.index]
    assert_same(information, expected, ["df", "fraction"], 1e-6)


def test_a_scan_and_a_prediction_are_pooled_as_the_single_analysis_is():
    single, columns = run(stacked(), **KEYS, risk=RISK), ["estimate", "conf_low", "conf_high"]
    scan = run(stacked(), **KEYS, formula="exposure + sex", scan=["X1"]).scan
    assert_same(scan, single.estimates[:1], [*columns, "p_value"], 1e-6)
    predicted = single.predict_risk(pd.DataFrame([RISK["profiles"]["a"]]))
    assert_same(predicted, single.estimates.query("quantity == 'pure_risk'"), columns)


def test_the_original_is_skipped_and_order_plays_no_part():
    frame = pd.concat([original(), stacked()]).sample(frac=1, random_state=1)
    result = run(frame, **KEYS)
    assert_same(result, run(stacked(), **KEYS))
    assert warned(result, "copy 0 (696 rows) is the original")
    assert result.table("flow")["subjects"].tolist() == [696] * 4


@pytest.mark.parametrize(
    ("change", "match"),
    [
        (lambda f: f.query("imputation == 1"), "numbers 1 copy"),
        (lambda f: f[1:], "have 695 and 696 rows"),
        (lambda f: f.assign(time=f["time"] + f["imputation"]), "'time' differs between the copies"),
        (lambda f: f.assign(X1=f["X1"].where(f.index != 3)), "in some copies and not in others"),
    ],
)
def test_copies_that_do_not_match_are_refused(change, match):
    refused(match, change(stacked()), **KEYS)


def test_a_file_whose_copies_hold_the_incomplete_alone_is_refused():
    frame = pd.concat([original(), stacked().query("id % 3 == 0")])
    refused("mi convert flong", frame, **KEYS)


def test_copies_are_not_taken_for_people():
    first = stacked().query("imputation == 1").drop(columns=["imputation", "id"])
    frame = pd.concat([first.assign(**{".imp": copy}) for copy in range(1, 26)])
    refused("imputations", frame, id=None)
    refused("imputations", stacked(), **DESIGN)


def test_each_copy_has_its_own_calibrated_weights():
    frame, keys = cohort(), {**SUBCOHORT, "calibration": CALIBRATION}
    other = frame.assign(X1=frame["X1"] + frame["id"] % 2)
    both = run(pd.concat([frame.assign(m=1), other.assign(m=2)]), **keys, imputations="m")
    alone = [run(each, **keys) for each in (frame, other)]
    np.testing.assert_allclose(values(both), np.mean([values(each) for each in alone], axis=0))
    weights = np.concatenate([each.weights["weight"] for each in alone])
    np.testing.assert_allclose(both.weights["weight"], weights)


def test_a_flag_that_is_named_like_the_copies_is_left_alone():
    assert_same(run(cohort().eval("imputation = id % 2"), **SUBCOHORT), run(**SUBCOHORT))
