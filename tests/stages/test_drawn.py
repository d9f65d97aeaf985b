"""Subsets, groups and terms that read who was sampled are right, or refused with advice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.stages.further import AT_ZERO, CENTRES, cohort, drawn, fit, refusal, sample, values

READS = "chooses people by how they were sampled"


def renamed(frame):
    return frame.assign(source=np.where(frame["subcohort"] == 1, "random", "extra"))


@pytest.mark.parametrize(
    "subset", ["subcohort == 1", "subcohort", "source == 'random'", "subcohort == 1 or bmi > 25"]
)
def test_a_subset_on_the_subcohort_is_refused(subset):
    assert READS in refusal(renamed(cohort()), subset=subset)
    assert READS in refusal(renamed(sample()), subset=subset, cohort_size=CENTRES)


def test_so_is_one_on_the_weights_or_on_a_part_of_sampled():
    assert READS in refusal(sample(), weights={"column": "w"}, subset="w > 1 or bmi > 25")
    sampled = {"subcohort": None, "sampled": "subcohort == 1 or status == 1"}
    assert READS in refusal(**sampled, subset="subcohort == 1")


def test_the_advice_gives_the_subcohort_as_a_cohort():
    frame, keys = drawn(1), {"strata": None, "risk": AT_ZERO, "subset": "subcohort == 1"}
    assert "keep 'subset', and remove 'subcohort'" in refusal(frame, **keys)
    advised = fit(frame, **keys, subcohort=None)
    members = fit(frame.query("subcohort == 1"), strata=None, subcohort=None, risk=AT_ZERO)
    assert_allclose(values(advised, "pure_risk"), values(members, "pure_risk"))


def test_the_advice_for_strata_weights_the_subcohort():
    assert "write 'sampled: subcohort' in place of" in refusal(subset="subcohort == 1")
    advised = fit(subcohort=None, sampled="subcohort", risk=AT_ZERO)
    error = values(advised, "pure_risk", "std_error")
    assert abs(values(advised, "pure_risk") - values(fit(risk=AT_ZERO), "pure_risk")) < 2 * error
    assert_allclose(advised.weights["weight"].sum(), 3000)


def test_a_subset_that_keeps_the_whole_sample_changes_nothing():
    kept = fit(subset="subcohort == 1 or status == 1", risk=AT_ZERO)
    assert_allclose(kept.estimates["estimate"], fit(risk=AT_ZERO).estimates["estimate"])


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "X1 + source"},
        {"baseline_strata": "source"},
        {"subgroups": {"term": "X1", "by": "source"}},
        {"incidence": "source", "risk": AT_ZERO},
        {"describe": "subcohort"},
        {"describe": {"columns": "bmi", "by": "source"}},
        {"calibration": {"impute": {"X1": "X1_proxy + subcohort"}}},
    ],
)
def test_the_flag_is_refused_under_any_name_and_key(keys):
    assert "says who is in the subcohort" in refusal(renamed(cohort()), **keys)


def test_a_batch_that_goes_with_the_draw_is_named():
    frame, random = cohort(), np.random.default_rng(0)
    frame["batch"] = 1 * (random.random(len(frame)) < np.where(frame["subcohort"], 0.1, 0.9))
    assert "by more than a random draw" in "".join(fit(frame, formula="X1 + batch").warnings)
    assert not fit(frame, formula="X1 + sex + centre + grade").warnings


def test_a_subset_that_holds_no_case_outside_the_subcohort_is_refused():
    frame = cohort().assign(q=lambda rows: np.where(rows["subcohort"], rows.index % 3, 9))
    assert READS in refusal(frame, subset="q != 9 and sex == 'f'")


def with_placeholders():
    frame = cohort()
    frame["carrier"] = frame["assayed"] * (frame.index % 2)
    frame["lab"] = np.where(frame["assayed"], np.where(frame.index % 2, "a", "b"), "not done")
    return frame


@pytest.mark.parametrize(
    "keys",
    [
        {"by": "lab"},
        {"formula": "X1 + carrier", "calibration": {"impute": {"X1": "X1_proxy"}}},
        {"baseline_strata": "lab", "calibration": {"impute": {"X1": "X1_proxy"}}},
        {"calibration": {"impute": {"X1": "X1_proxy + carrier"}}},
        {"calibration": {"auxiliaries": "carrier"}},
        {"formula": "exposure + bmi", "scan": "carrier", "calibration": {"impute": {"bmi": "sex"}}},
        {"competing": {"d": {"status": "cause", "event": 2, "formula": "lab", "fit": "cohort"}}},
    ],
)
def test_a_placeholder_is_refused_where_everyones_value_is_read(keys):
    assert "most likely means 'not measured'" in refusal(with_placeholders(), **keys)


def test_the_advice_for_a_placeholder_gives_what_an_empty_cell_gives():
    keys = {"formula": "bmi + carrier", "calibration": {"impute": {"carrier": "X1_proxy"}}}
    frame = with_placeholders()
    blank = frame.assign(carrier=frame["carrier"].where(frame["assayed"]))
    assert_allclose(values(fit(frame, **keys)), values(fit(blank, **keys)))


@pytest.mark.parametrize("keys", [{}, {"subcohort": None, "strata": None}])
def test_a_case_with_nobody_else_at_risk_gets_a_caution_under_any_design(keys):
    frame = cohort()
    first = frame.query("status == 1").index[0]
    frame.loc[first, ["age_in", "age_out"]] = 20, 21
    risk = {"intervals": [[20, 60], [45, 60]], "profiles": {"a": {"X1": 0}}}
    result = fit(frame, **keys, entry="age_in", time="age_out", risk=risk)
    cautions = values(result, "pure_risk", "caution")
    assert "no drawn non-case at risk" in cautions[0] and not cautions[1]
