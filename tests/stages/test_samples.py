"""Sampled cases, other outcomes' cases, nested controls, modelled losses and fractions."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.one_cohort import (
    ALSO,
    CELLS,
    DEATH,
    NESTED,
    RISK,
    SIZES,
    SUBCOHORT,
    cohort,
    refused,
    run,
    subcohort_and_cases,
    values,
)
from tests.stages.studies import assert_same, warned


def half_the_cases():
    """A tenth of the non-cases and half the cases. All the cases fall ill at time 1."""
    cells = [(0, 0, 60, 10), (0, 1, 20, 10), (1, 0, 20, 2), (1, 1, 30, 2)]
    frame = pd.DataFrame(
        [(case, x, w) for case, x, count, w in cells for _ in range(count)],
        columns=["status", "x", "w"],
    )
    return frame.assign(id=frame.index, time=2 - frame["status"], sub=1 - frame["status"])


def test_sampled_cases_are_weighted_in_the_ratio_and_in_the_risk():
    keys = {"formula": "x", "weights": {"column": "w"}}
    keys["risk"] = {"intervals": [0, 2], "profiles": {"exposed": {"x": 1}}}
    refused(
        "write 'sampled: true' in place of 'subcohort'", half_the_cases(), **keys, subcohort="sub"
    )
    result = run(half_the_cases(), **keys, sampled=True)
    # The cohort has 60 cases among 260 exposed, and 40 among 640 others.
    assert values(result, "hazard_ratio")["x"] == pytest.approx((60 / 260) / (40 / 640))
    assert values(result, "pure_risk")["exposed"] == pytest.approx(1 - np.exp(-60 / 260))


def test_known_losses_cannot_stand_for_cases_that_the_file_lacks():
    frame = half_the_cases().eval("w3 = 1 + status").eval("w = w / w3")
    keys = {"subcohort": "sub", "weights": {"column": "w"}, "formula": "x"}
    refused("'sampled: true'", frame, **keys, missing={"weights": {"column": "w3"}})


def test_a_file_of_sampled_cells_gives_the_ratios_of_the_cohorts_file():
    frame = cohort().eval(f"drawn = {CELLS['sampled']}")
    cells = frame.groupby(["centre", "status"])["drawn"]
    sample = frame.assign(w=1 / cells.transform("mean")).query("drawn")

    def by_cell(numbers):
        return {f"{at}/{'cases' if ill else 'non-cases'}": n for (at, ill), n in numbers.items()}

    whole = run(**CELLS)
    for stated in (
        {"weights": {"column": "w"}},
        {"cohort_size": by_cell(cells.size())},
        {"sampling_fraction": by_cell(cells.mean())},
    ):
        assert_same(run(sample, sampled=True, strata="centre", **stated), whole)


def test_cells_with_every_case_are_a_poststratified_subcohort():
    cells = run(sampled="subcohort == 1 or status == 1", strata="centre", risk=RISK)
    assert_same(cells, run(**SUBCOHORT, weights="poststratified", risk=RISK))


def test_the_also_sampled_weigh_one_from_either_file():
    frame, whole = cohort(), run(**ALSO, risk=RISK)
    sample = frame.query("subcohort == 1 or cause in (1, 2)")
    inverse = 1 / frame.groupby("centre")["subcohort"].mean()
    expected = np.where(sample["cause"].isin([1, 2]), 1, sample["centre"].map(inverse))
    np.testing.assert_allclose(whole.weights["weight"], expected)
    assert_same(run(sample, **ALSO, cohort_size=SIZES, risk=RISK), whole)


def test_a_file_that_lacks_the_also_sampled_is_refused():
    refused("also_sampled", subcohort_and_cases(), **ALSO, cohort_size=SIZES)


def test_also_sampled_that_adds_nobody_is_pointed_out():
    keys = {**ALSO, "also_sampled": "cause == 2 and not is_missing(X1)"}
    frame = cohort()
    frame.loc[frame.eval("cause == 2 and subcohort == 0"), "X1"] = np.nan
    assert any("adds nobody" in each for each in run(frame, **keys).warnings)
    assert not any("adds nobody" in each for each in run(**ALSO).warnings)


def test_losses_that_fall_on_the_also_sampled_are_pointed_out():
    frame = cohort()
    frame.loc[frame.eval("cause == 2 and subcohort == 0"), "X1"] = np.nan
    assert len(run(frame, **ALSO).warnings) > len(run(**ALSO, formula="X1_lost").warnings)


def test_fractions_stand_for_sizes():
    fractions = cohort().groupby("centre")["subcohort"].mean().to_dict()
    stated = run(subcohort_and_cases(), **SUBCOHORT, sampling_fraction=fractions, risk=RISK)
    assert_same(stated, run(**SUBCOHORT, risk=RISK))
    one = run(subcohort_and_cases(), subcohort="subcohort", sampling_fraction=487 / 3000)
    assert_same(one, run(subcohort="subcohort"))


def test_one_fraction_is_not_given_to_cases_too():
    refused("cases", subcohort_and_cases(), sampled=True, sampling_fraction=0.15)


def test_nested_weights_are_samuelsens_by_brute_force():
    frame = cohort()
    entry, exit_, sex, bmi = (frame[c].to_numpy() for c in ("age_in", "age_out", "sex", "bmi"))
    passed_over = np.ones(len(frame))
    for case in np.flatnonzero(frame["status"]):
        pool = (entry < exit_[case]) & (exit_[case] <= exit_) & (frame.index != case)
        pool &= (sex == sex[case]) & (np.abs(bmi - bmi[case]) <= 2.05)
        passed_over[pool] *= 1 - 2 / max(pool.sum(), 2)
    chance = np.where(frame["status"], 1, 1 - passed_over)
    result = run(
        entry="age_in",
        time="age_out",
        sampled="nested_matched",
        nested={"controls": 2, "match": "sex", "within": {"bmi": 2.05}},
    )
    sampled = frame.eval("nested_matched == 1 or status == 1")
    np.testing.assert_allclose(result.weights["weight"], 1 / chance[sampled])
    assert warned(result, f"no case's pool, {(chance == 0).sum()} of 3,000 people")


@pytest.mark.parametrize("keys", [{"subset": "sex == 'm'", "formula": "X1"}, {"follow_up": [1, 4]}])
def test_nested_controls_keep_the_chances_with_which_they_were_drawn(keys):
    whole, part = (run(**NESTED, **each).weights.set_index("id")["weight"] for each in ({}, keys))
    assert 0 < len(part) < len(whole)
    np.testing.assert_allclose(part, whole[part.index])


def test_matching_that_cannot_have_been_is_refused():
    nested = {"controls": 1, "match": ["sex", "centre"], "within": {"bmi": 0.1}}
    refused("the matching is not as stated", sampled="nested", nested=nested)


def test_a_nested_sample_needs_the_cohorts_file():
    refused("everyone in the cohort", cohort().query("nested == 1"), **NESTED)


def test_controls_drawn_for_another_outcome_are_pointed_out():
    assert warned(run(**NESTED, status="cause", event=2), "'nested.cases'")


def test_people_who_could_not_be_drawn_are_kept_out_of_the_pools():
    frame = cohort().assign(stored=1)
    others = frame[:600].assign(id=frame["id"] + 5000, nested=0, status=0, stored=0)
    frame, keys = pd.concat([frame, others]), {"subset": "stored == 1", "risk": RISK}
    refused("'nested.match'", frame, **NESTED, **keys)
    matched = run(frame, sampled="nested", nested={"controls": 1, "match": "stored"}, **keys)
    assert_same(matched, run(**NESTED, risk=RISK), ["estimate", "variance_phase2"])


def test_sampling_by_a_competing_cause_is_pointed_out():
    keys = {"sampled": "by_cause", "competing": DEATH}
    assert warned(run(**keys), "'strata'")
    assert not run(**keys, strata="cause").warnings


def test_a_saturated_model_of_losses_is_their_strata():
    keys = {**SUBCOHORT, "formula": "X1_lost + sex"}
    modelled = run(**keys, missing={"formula": "status * sex"})
    assert_same(modelled, run(**keys, missing={"strata": ["status", "sex"]}), rtol=1e-6)


def test_a_tiny_chance_of_being_complete_is_pointed_out():
    frame = cohort()
    lost = (frame["centre"] == "north") & (frame["id"] % 40 > 0)
    frame.loc[lost, "X1"] = np.nan
    assert warned(run(frame, **SUBCOHORT, missing={"formula": "centre"}), "a chance below 0.05")
