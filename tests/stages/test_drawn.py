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
