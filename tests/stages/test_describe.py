"""Table 1 and the table of levels, against sums worked out from the file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.study.table_one import FOLLOW_UP
from tests.stages.further import CENTRES, cohort, fit, sample


def table(frame=None, **keys):
    index = ["people", "within", "column", "level"]
    return fit(frame, **keys).table("description").set_index(index).sort_index()


def measured_in_the_sample(*columns, frame=None):
    """The cohort's file, in which nobody outside the sample has these columns."""
    frame = cohort() if frame is None else frame
    return frame.assign(**{name: frame[name].where(frame["assayed"]) for name in columns})


def members():
    return cohort().query("subcohort == 1").eval("weight = 1 / chance")


def quantiles(people, column, shares):
    return np.quantile(people[column], shares, weights=people["weight"], method="inverted_cdf")


def test_means_shares_medians_and_missing_counts():
    found = table(
        measured_in_the_sample("X1_lost", "sex", "crp"),
        describe={"columns": ["X1_lost", "sex"], "medians": ["crp"]},
    )
    cases = cohort().query("status == 1").assign(weight=1.0)
    kept = sample()["X1_lost"].notna().groupby(sample()["status"]).mean()
    for name, people in (("cases", cases), ("cohort", members())):
        known, row = people.dropna(subset="X1_lost"), found.loc[name, "", "X1_lost", ""]
        weights = known["weight"] / known["status"].map(kept)
        assert_allclose(row["value"], np.average(known["X1_lost"], weights=weights))
        assert (row["subjects"], row["missing"]) == (len(known), len(people) - len(known))
        share = np.average(people["sex"] == "m", weights=people["weight"])
        assert_allclose(found.loc[(name, "", "sex", "m"), "value"], share)
        row = found.loc[name, "", "crp", ""]
        assert list(row[["lower_quartile", "value", "upper_quartile"]]) == list(
            quantiles(people, "crp", [0.25, 0.5, 0.75])
        )
    assert_allclose(found.loc[("cases", "", "X1_lost", ""), "sd"], cases["X1_lost"].std())
    assert_allclose(found.loc[("cohort", "", "", ""), "value"], 3000)


def test_a_table_by_the_exposures_halves():
    found = table(
        measured_in_the_sample("crp"), describe={"columns": "bmi", "by": "quantiles(crp, 2)"}
    )
    people = members()
    upper = people[people["crp"] > quantiles(people, "crp", 0.5)]
    mean = np.average(upper["bmi"], weights=upper["weight"])
    assert_allclose(found.loc[("cohort", "Q2", "bmi", ""), "value"], mean)
    assert_allclose(found.loc[("cohort", "Q2", "", ""), "value"], upper["weight"].sum())


def test_a_described_column_with_gaps_loses_nobody():
    assert fit(describe=["X1_lost"]).estimates.equals(fit().estimates)


@pytest.mark.parametrize("keys", [{"cohort_size": CENTRES}, {"weights": {"column": "w"}}])
def test_a_file_of_the_sample_gives_the_same_table(keys):
    found = table(sample(), describe=["bmi", "sex"], **keys)
    whole = table(measured_in_the_sample("bmi", "sex"), describe=["bmi", "sex"])
    assert_allclose(*(each["value"].drop(FOLLOW_UP, level="column") for each in (found, whole)))
    median = quantiles(members(), "time", 0.5)
    assert found.loc[("cohort", "", FOLLOW_UP, ""), "value"] == median


@pytest.mark.parametrize("weights", ["poststratified", {"column": "w"}])
def test_cases_do_not_stand_for_the_cohort_when_the_flag_means_assayed(weights):
    frame = cohort()
    others = frame.query("status == 0").groupby("centre")["subcohort"].transform("mean")
    frame["w"] = (1 / others).reindex(frame.index, fill_value=1)
    people = frame.query("assayed").assign(subcohort=1)
    frame = people if weights != "poststratified" else frame.eval("subcohort = 1 * assayed")
    found = table(measured_in_the_sample("X1", frame=frame), weights=weights, describe=["X1"])
    found = found.drop(FOLLOW_UP, level="column")
    mean = np.average(people["X1"], weights=people["w"])
    assert_allclose(found.loc["cohort", "value"], [3000, mean])


def test_each_groups_range_cases_and_person_time():
    levels = fit(formula="quantiles(crp, 4)").table("levels")
    cuts = quantiles(members(), "crp", [0.25, 0.5, 0.75])
    people = sample().eval("person_time = w * time")
    groups = people.groupby(np.searchsorted(cuts, people["crp"]))
    assert_allclose(levels["high"][:3], cuts)
    assert_allclose(levels["low"][1:], cuts)
    assert list(levels["cases"]) == list(groups["status"].sum())
    assert_allclose(levels["person_time"], groups["person_time"].sum())


def test_columns_that_everyone_has_are_described_from_the_cohorts_own_rows():
    frame = cohort()
    frame["bmi"] = frame["bmi"].mask(np.random.default_rng(1).random(len(frame)) < 0.07)
    frame.loc[frame.index[~frame["assayed"]][:6], "sex"] = "unsampled"
    describe = {"columns": ["bmi", "centre"], "by": "sex"}
    found = table(frame, describe=describe, categorical={})
    assert found["whole_cohort"].all()
    for name, people in (("cases", frame.query("status == 1")), ("cohort", frame)):
        for within, own in [("", people), *people.groupby("sex")]:
            cells = found.loc[name, within]
            assert cells.loc[("", ""), "value"] == len(own)
            assert cells.loc[("bmi", ""), "missing"] == own["bmi"].isna().sum()
            assert_allclose(cells.loc[("bmi", ""), "value"], own["bmi"].mean())
            assert_allclose(cells.loc[("bmi", ""), "sd"], own["bmi"].std())
            shares = own["centre"].value_counts(normalize=True)
            assert_allclose(cells.loc["centre"].loc[shares.index, "value"], shares)
            median = np.quantile(own["time"], 0.5, method="inverted_cdf")
            assert cells.loc[(FOLLOW_UP, ""), "value"] == median


@pytest.mark.parametrize(("filler", "share"), [(np.nan, 0.6), (0, 0.9), ("not done", 0.1)])
def test_a_column_that_few_outside_the_sample_really_have_is_weighted(filler, share):
    frame = cohort()
    filled = ~frame["assayed"] & (np.random.default_rng(2).random(len(frame)) < share)
    frame["bmi"] = frame["bmi"].astype(object).mask(filled, filler)
    row = table(frame, describe=["bmi"]).loc["cohort", "", "bmi", ""]
    people = frame.query("subcohort == 1")
    assert not row["whole_cohort"]
    assert_allclose(row["value"], np.average(people["bmi"], weights=1 / people["chance"]))
