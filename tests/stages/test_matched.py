"""Conditional logistic regression of matched sets."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.one_cohort import assert_as_in_r, refused, run, values
from tests.stages.studies import assert_same, data, warned
from tests.stats.test_against_r import FOLDER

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


@pytest.mark.parametrize("cases", [1, 3])
def test_a_scan_by_group_gives_each_single_analysis(cases):
    frame = sets().eval(f"set = set // {cases}").eval("half = set % 2")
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


def merged():
    """Most sets have two cases."""
    return sets().eval("set = set // 2")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_sets_with_several_cases_are_clogits(ties):
    frame = pd.read_csv(FOLDER / "matched_sets.csv").query("shape == 'mixed'")
    expected = pd.read_csv(FOLDER / "matched.csv").query("shape == 'mixed'")
    result = run(frame, **{**KEYS, "formula": "x1 + x2", "id": None}, ties=ties)
    variances = np.diag(expected[["with_x1", "with_x2"]])
    np.testing.assert_allclose(values(result), expected["beta"], rtol=1e-8)
    np.testing.assert_allclose(values(result, column="variance"), variances, rtol=1e-8)
    assert warned(result, "more than one case in 8 matched sets of 19")
    assert not warned(result, "probably wrong")


def test_subgroups_of_sets_with_several_cases_are_the_separate_analyses():
    frame, keys = merged().eval("half = set % 2"), {**KEYS, "formula": "X1"}
    result = run(frame, **keys, subgroups={"term": "X1", "by": "half"}, categorical=["half"])
    apart = [values(run(frame, **keys, subset=f"half == {half}"))["X1"] for half in (0, 1)]
    np.testing.assert_allclose(values(result, "subgroup_log_hr"), apart, rtol=1e-7)


def test_a_control_who_is_coded_as_the_case_they_become_is_pointed_out():
    frame = sets()
    ill_later = frame.eval("case == 0") & frame["id"].isin(frame.query("case == 1")["id"])
    people = frame.loc[ill_later, "id"].nunique()
    result = run(frame.assign(case=frame["case"].mask(ill_later, 1)), **KEYS)
    assert warned(result, f"by 'id', {people} people would be a case in more than one matched set")
    assert warned(result, "a control who falls ill later must have status 0")


def test_stacked_copies_without_their_key_are_pointed_out():
    result = run(pd.concat([sets(), sets()]), **KEYS)
    assert warned(result, "stacked imputed copies need 'imputations'")
    assert warned(result, "If they are imputed copies, set 'imputations'")
    assert not warned(result, "would be a case in more than one")


@pytest.mark.parametrize(("members", "cases"), [(7_000, 3_000), (50_001, 2)])
def test_a_set_past_the_limits_is_refused(members, cases):
    place = np.arange(members)
    frame = pd.DataFrame({"set": "all", "case": 1 * (place < cases), "x": np.sin(place)})
    refused(r"cannot take 1 set \('all'\)", frame, **{**KEYS, "formula": "x", "id": None})


def test_a_person_twice_in_one_set_is_pointed_out():
    frame = sets()
    assert not run(frame, **KEYS).warnings
    assert warned(run(pd.concat([frame, frame.query("case == 0")]), **KEYS), "set")


@pytest.mark.parametrize("study", [sets, merged])
def test_imputed_copies_of_sets_may_come_in_any_order(study):
    one = study().drop_duplicates(["set", "id"])
    frame = pd.concat([one.assign(m=1), one.assign(m=2)]).sample(frac=1, random_state=1)
    assert_same(run(frame, **KEYS, imputations="m"), run(one, **KEYS), NUMBERS)
