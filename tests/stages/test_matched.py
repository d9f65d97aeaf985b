"""Conditional logistic regression of matched sets."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.one_cohort import assert_as_in_r, refused, run, values
from tests.stages.studies import assert_same, data, warned

KEYS = {"time": None, "status": "case", "estimator": "conditional", "sets": "set"}
KEYS["formula"] = "X1 + marker"
NUMBERS = ["estimate", "variance"]


def sets():
    return data("data/matched.csv")


def test_pairs_give_the_ratio_of_the_discordant_ones():
    exposures = [(1, 0)] * 30 + [(0, 1)] * 12 + [(1, 1)] * 9 + [(0, 0)] * 20
    people = np.arange(2 * len(exposures))
    frame = pd.DataFrame({"set": people // 2, "case": 1 - people % 2, "x": np.ravel(exposures)})
    result = run(frame, **{**KEYS, "formula": "x", "id": None})
    assert values(result)["x"] == pytest.approx(np.log(30 / 12))
    assert values(result, column="variance")["x"] == pytest.approx(1 / 30 + 1 / 12)


def test_a_subset_with_an_interaction_is_clogits():
    frame = sets().eval("kept = set % 3").sample(frac=1, random_state=1)
    keys = {**KEYS, "formula": "X1 * marker + centre", "subset": "kept > 0"}
    assert_as_in_r(run(frame, **keys), "conditional")


def test_a_scan_by_group_gives_each_single_analysis():
    frame = sets().eval("half = set % 2")
    keys = {**KEYS, "formula": "exposure + bmi", "scan": ["X1", "marker"], "by": "half"}
    scan = run(frame, **keys).scan
    assert len(scan) == 4
    for (half, marker), found in scan.groupby(["group", "exposure"]):
        single = run(frame, **{**KEYS, "formula": f"{marker} + bmi", "subset": f"half == {half}"})
        assert_same(found, single.estimates[:1], NUMBERS, 1e-6)


def test_a_set_whose_case_is_lost_plays_no_part():
    frame = sets()
    result = run(frame.assign(X1=frame["X1"].mask(frame.eval("set <= 7 and case == 1"))), **KEYS)
    assert_same(result, run(frame.query("set > 7"), **KEYS), NUMBERS)
    assert warned(result, "7 matched sets of 250 lack a case or a control")


def test_a_set_with_two_cases_is_refused():
    refused("more than one case", sets().eval("set = set // 2"), **KEYS)


def test_a_person_twice_in_one_set_is_pointed_out():
    frame = sets()
    assert not run(frame, **KEYS).warnings
    assert warned(run(pd.concat([frame, frame.query("case == 0")]), **KEYS), "set")


def test_imputed_copies_of_sets_may_come_in_any_order():
    frame = pd.concat([sets().assign(m=1), sets().assign(m=2)]).sample(frac=1, random_state=1)
    assert_same(run(frame, **KEYS, imputations="m"), run(sets(), **KEYS), NUMBERS)
