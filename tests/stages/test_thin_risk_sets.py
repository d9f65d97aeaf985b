"""Few drawn people at risk: the warning for a whole study, and the caution for a lone event."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib import analyze
from casecohort_lib.errors import CaseCohortWarning
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.thinness import anyone_at_risk, others_at_risk, relative_variances
from tests.stages.studies import warned

THIN = "Thin risk sets"
LONE = "no drawn non-case"
AGE = {"entry": "age_in", "time": "age_out", "status": "case", "formula": "x"}


def aged(seed=0, size=10_000, members=400, centres=20):
    rng = np.random.default_rng(seed)
    x, age = rng.normal(size=size), rng.uniform(40, 70, size)
    failure, end = rng.exponential(np.exp(-0.5 * x) / 0.003), rng.uniform(8, 11, size)
    frame = pd.DataFrame({"id": np.arange(size), "x": x, "age_in": age, "case": failure < end})
    frame = frame.assign(
        age_out=age + np.minimum(failure, end),
        centre=rng.integers(centres, size=size),
        sex=rng.integers(2, size=size),
        sub=rng.permutation(size) < members,
    )
    return frame.assign(assayed=frame["sub"] | frame["case"], proxy=x + rng.normal(size=size))


def by_centre(frame, **keys):
    keys = {**AGE, "subcohort": "sub", "baseline_strata": "centre", **keys}
    return analyze(frame, **{key: value for key, value in keys.items() if value is not None})


def test_the_counts_at_risk_are_those_worked_by_hand():
    # Events at 2 and 4. Rows 2 and 3 were drawn with the chance 1/5, and row 3 leaves at 3.
    sets = RiskSets.of(FollowUp(np.array([2.0, 4, 5, 3]), np.array([True, True, False, False])))
    chances = np.array([1, 1, 0.2, 0.2])
    assert others_at_risk(sets, chances < 1).tolist() == [2, 1]
    assert others_at_risk(sets, chances == 1).tolist() == [1, 0]
    assert_allclose(relative_variances(sets, 1 / chances, chances), [40 / 12**2, 20 / 6**2])

    events = FollowUp(np.array([2.0, 4, 4]), np.ones(3, bool), None, np.array([1, 0, 1]), 2)
    others = FollowUp(np.array([5.0, 3]), np.zeros(2, bool), None, np.array([0, -1]), 2)
    assert anyone_at_risk(events, others).tolist() == [True, True, False]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"estimator": "borgan_i"},
        {"subcohort": None, "sampled": "assayed"},
        {"calibration": {"impute": {"x": "proxy"}}},
        {"formula": "exposure", "scan": ["x", "proxy"]},
        {"periods": {"cuts": 60, "terms": "x"}},
    ],
)
def test_many_baselines_are_named_once_and_one_is_not(keys):
    assert sum(THIN in each for each in by_centre(aged(), **keys).warnings) == 1
    assert not warned(by_centre(aged(centres=1), **keys), THIN)


@pytest.mark.parametrize(
    "keys", [{"subcohort": None}, {"estimator": "prentice"}, {"estimator": "borgan_iii"}]
)
def test_a_whole_cohort_and_unbiased_estimators_are_not_warned(keys):
    assert not warned(by_centre(aged(), **keys), THIN)


@pytest.mark.parametrize("small", [150, 1500])
def test_small_strata_that_were_sampled_whole_are_not_thin(small):
    frame = aged(centres=small * 8 // 3)
    frame["centre"] = frame["centre"].clip(upper=small)
    frame["small"] = frame["centre"] < small
    frame["sub"] |= frame["small"]
    assert not warned(by_centre(frame, strata="small"), THIN)


def test_the_lost_and_those_outside_a_domain_do_not_count():
    frame = aged(members=2000, centres=10)
    assert not warned(by_centre(frame), THIN)
    kept = frame["case"] | (frame["id"] % 10 == 0)
    assert warned(by_centre(frame.assign(x=frame["x"].where(kept))), THIN)
    sample = frame.assign(kept=1 * kept).query("assayed")
    assert warned(by_centre(sample, cohort_size=len(frame), subset="kept == 1"), THIN)


def test_the_advice_removes_the_bias():
    found = []
    for seed in range(15):
        frame = aged(seed)
        frame["sub"] &= (frame["sex"] == 1) | (frame["id"] % 2 == 0)
        results = [
            by_centre(frame, strata="sex"),
            by_centre(frame, strata="sex", baseline_strata=None, formula="x + C(centre)"),
            by_centre(frame, strata="sex", baseline_strata=["centre", "sex"], estimator="prentice"),
        ]
        assert warned(results[0], "'strata' under 'baseline_strata'")
        assert results[2].warnings == []
        found.append([each.estimates["estimate"].iloc[0] for each in results])
    weighted, fewer, prentice = np.mean(found, axis=0) - 0.5
    assert weighted > 0.15
    assert abs(fewer) < 0.09  # three Monte Carlo errors
    assert abs(prentice) < 0.09


def test_prentice_is_not_advised_where_it_cannot_run():
    (warning,) = by_centre(aged(), subcohort=None, sampled="assayed").warnings
    assert "prentice" not in warning


def with_lone(cause="case", company=True):
    """Centre 1 has an event at 86, with at most an unsampled person at risk beside it."""
    frame = aged(size=3000, members=900, centres=2).assign(died=False)
    frame.loc[~frame["case"] & (frame["id"] % 9 == 0), "died"] = True
    frame["age_out"] = frame["age_out"].where(frame["age_out"] < 80, 80)
    last = {"x": 0.0, "age_in": 70.0, "centre": 1, "case": False, "died": False, "sub": False}
    rows = [last | {"age_out": 86.0, cause: True}, last | {"age_out": 88.0 if company else 75.0}]
    rows.append(last | {"age_out": 90.0, "centre": 0, "sub": True})
    return pd.concat([frame, pd.DataFrame(rows)], ignore_index=True)


RISK = {
    "intervals": [[50, 70], [50, 87]],
    "profiles": {"p0": {"x": 0, "centre": 0}, "p1": {"x": 0, "centre": 1}},
    "standardize": {"all": {}},
    "compare": [["p0", "p1"]],
}


def marked(result):
    rows = result.estimates[result.estimates["caution"].str.contains(LONE)]
    assert (rows["end"] == 87).all()
    return set(zip(rows["quantity"], rows["term"], strict=True))


@pytest.mark.parametrize("alone", [False, True])
def test_only_what_leans_on_a_lone_event_gets_a_caution(alone):
    frame, keys = with_lone(), {}
    if alone:
        frame, keys = frame.query("sub or case"), {"cohort_size": len(frame)}
    result = by_centre(frame, risk=RISK, incidence="centre", performance={}, **keys)
    assert marked(result) == {
        ("cumulative_hazard", "1"),
        ("pure_risk", "p1"),
        ("pure_risk", "all"),
        ("risk_difference", "p0 vs p1"),
        ("risk_ratio", "p0 vs p1"),
        ("observed_risk", "centre[1]"),
    }
    tenths = result.table("risk_tenths")
    for start in ("'risk.intervals': (50, 87]", "'incidence'", "'performance'"):
        assert any(each.startswith(start) and LONE in each for each in result.warnings)
    for table, name, own in (("risk_curves", "profile", "p1"), ("incidence_curves", "level", "1")):
        curves = result.table(table)
        expected = (curves[name] == own) & (curves["end"] >= 86)
        assert (curves["caution"].str.contains(LONE) == expected).all()
    assert tenths.query("estimate == 1")["caution"].str.contains(LONE).tolist() == [True]
    people = pd.DataFrame({"x": [0, 0], "centre": [0, 1]})
    assert result.predict_risk(people, start=50, end=87)["caution"].str.contains(LONE).tolist() == [
        False,
        True,
    ]


def test_a_lone_competing_event_marks_absolute_risks_and_not_pure_ones():
    keys = {"risk": RISK, "competing": {"death": {"status": "died"}}, "also_sampled": "died"}
    found = marked(by_centre(with_lone("died"), **keys))
    assert {("absolute_risk", "p1"), ("absolute_risk", "all")} <= found
    assert not found & {("pure_risk", "p1"), ("cumulative_hazard", "1"), ("absolute_risk", "p0")}


def test_a_lone_event_between_the_intervals_is_named_for_the_curves():
    risk = {"intervals": [[50, 70], [86.5, 90]], "profiles": RISK["profiles"]}
    frame = with_lone()
    frame.loc[len(frame)] = frame.iloc[-1].to_dict() | {"age_out": 89.0, "case": True}
    result = by_centre(frame, risk=risk, incidence="centre")
    assert marked(result) == set()
    assert warned(result, "The curves of risk: (70, 86.5]")
    assert warned(result, "The curves of 'incidence'")


@pytest.mark.parametrize("keys", [{"subcohort": None}, {}])
def test_a_risk_set_that_is_truly_one_person_is_a_lone_event_too(keys):
    result = by_centre(with_lone(company=False), risk=RISK, incidence="centre", **keys)
    in_company = by_centre(with_lone(company=True), risk=RISK, incidence="centre")
    assert marked(result) == marked(in_company) != set()
    assert warned(result, LONE)


def test_a_risk_of_1_from_tied_events_is_named():
    frame = with_lone(company=False)
    twins = pd.concat([frame, frame[frame["case"]].nlargest(1, "age_out")], ignore_index=True)
    result = by_centre(twins, risk=RISK, incidence="centre", subcohort=None)
    (caution,) = result.estimates.query("quantity == 'observed_risk' and estimate == 1")["caution"]
    assert "no error" in caution
    assert warned(result, "'centre[1]' reaches 1")


def test_a_prediction_that_leans_on_a_lone_event_is_warned_of():
    result, person = by_centre(with_lone()), pd.DataFrame({"x": [0], "centre": [1]})
    with pytest.warns(CaseCohortWarning, match=LONE):
        result.predict_risk(person, start=50, end=87)
