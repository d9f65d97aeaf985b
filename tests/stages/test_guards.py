"""A slip in the design is named, and the advice that comes with it leads to the right number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.stages.further import AT_ZERO, CENTRES, cohort, drawn, fit, refusal, sample, values
from tests.stages.studies import assert_same, warned


def flagged(every_case=True):
    frame = cohort()
    return frame.assign(subcohort=frame["subcohort"].mask(frame["status"] == 1, int(every_case)))


@pytest.mark.parametrize(("every_case", "count"), [(True, 250), (False, 0)])
def test_a_flag_that_ignores_the_draw_of_cases_is_refused_and_mended(every_case, count):
    frame, keys = flagged(every_case), {"weights": "poststratified", "risk": AT_ZERO}
    message = refusal(frame)
    assert f"{count} of 250 cases" in message
    assert "'weights: poststratified'" in message
    mended = fit(frame, **keys)
    assert_same(mended, fit(**keys))
    assert mended.warnings == []


@pytest.mark.parametrize(
    "keys", [{"by": "sex"}, {"formula": "exposure", "scan": ["X1"]}, {"estimator": "borgan_i"}]
)
def test_the_flag_is_checked_in_groups_scans_and_older_estimators(keys):
    assert "'assayed'" in refusal(flagged(), **keys)


def test_a_flag_that_means_assayed_in_one_stratum_is_named_and_mended():
    frame = cohort()
    frame.loc[(frame["centre"] == "west") & frame["assayed"], "subcohort"] = 1
    assert fit(frame, weights="poststratified").warnings == []
    try:
        message = " ".join(fit(frame).warnings)
    except ValueError as error:
        message = str(error)
    assert "'west'" in message
    assert "poststratified" in message


def test_the_flags_of_cases_after_a_horizon_do_not_count_either():
    keys = {"weights": "poststratified", "follow_up": [0, 3]}
    assert_allclose(values(fit(flagged(), **keys)), values(fit(**keys)), atol=0.005)


def test_nor_do_they_in_a_file_of_the_sample():
    keys = {"weights": "poststratified", "follow_up": [0, 3]}
    found = fit(flagged().query("assayed"), cohort_size=CENTRES, **keys)
    assert_allclose(values(found), values(fit(**keys)), atol=0.005)


def test_a_file_of_two_outcomes_samples_needs_the_cohorts_size():
    frame = cohort().query("assayed or cause == 2")
    assert "'cohort_size'" in refusal(frame)
    assert_same(fit(frame, cohort_size=CENTRES, risk=AT_ZERO), fit(risk=AT_ZERO))


def test_sizes_that_are_far_too_large_are_refused():
    sizes = {name: 10 * size for name, size in CENTRES.items()}
    assert "too large" in refusal(sample(), cohort_size=sizes)


@pytest.mark.parametrize("keys", [{}, {"strata": None, "sampling": "bernoulli"}])
def test_inflated_weights_are_refused(keys):
    frame = sample().eval("w = 16 * w")
    assert "rescaled" in refusal(frame, weights={"column": "w"}, **keys)


def test_weights_scaled_to_mean_one_are_refused():
    frame = sample().eval("w = w / w.mean()")
    assert "at least 1" in refusal(frame, weights={"column": "w"})


def test_weights_of_sampled_cases_are_refused_and_then_used():
    frame = sample().query("status == 0 or id % 2 == 0").eval("w = w * (1 + status)")
    assert "'sampled: true'" in refusal(frame, weights={"column": "w"})
    keys = {"weights": {"column": "w"}, "risk": AT_ZERO}
    mended = fit(frame, subcohort=None, sampled=True, **keys)
    # A case that weighs 2 is that case twice.
    twice = pd.concat([frame, frame.query("status == 1").eval("id = -id")])
    twice = fit(twice.assign(w=twice["w"].mask(twice["status"] == 1, 1)), **keys)
    assert_same(mended, twice, ["estimate"])


def some_cases_assayed():
    frame = cohort()
    return frame.assign(X1=frame["X1"].where((frame["subcohort"] == 1) | (frame["id"] % 3 == 0)))


@pytest.mark.parametrize("missing", [None, {"formula": "status + bmi"}])
def test_loss_that_spares_the_subcohort_is_named(missing):
    assert warned(fit(some_cases_assayed(), missing=missing), "0 of 41 cases in the subcohort")


def test_the_advice_on_loss_weighs_each_kind_of_case():
    result = fit(some_cases_assayed(), missing={"strata": ["status", "subcohort"]})
    assert not warned(result, "cases in the subcohort")
    cases = result.weights.query("case and complete").groupby("subcohort")["weight"]
    assert_allclose(cases.sum(), [209, 41])


@pytest.mark.parametrize("who", ["status == 1 and subcohort == 1", "status == 0 and assayed"])
@pytest.mark.parametrize("id", ["id", None])
def test_one_person_on_two_rows_is_refused(who, id):
    frame = pd.concat([cohort(), cohort().query(who)])
    assert "one row for each" in refusal(frame, id=id)


def test_numbers_within_centres_and_two_visits_are_no_repeated_people():
    frame = cohort().assign(time=lambda d: np.ceil(d["time"] / 5))
    assert_same(fit(frame.assign(id=frame.groupby("centre").cumcount()), id=None), fit(frame))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("X1 + X1:log(time)", "'periods'"),
        ("X1 + X1:days", "'periods'"),
        ("X1 + X1:log_time", "'periods'"),
        ("X1 + status", "is the outcome"),
        ("X1 + subcohort", "who was sampled"),
    ],
)
def test_what_is_known_only_at_exit_is_no_covariate(formula, words):
    frame = cohort().assign(days=lambda d: d["time"] * 365.25, log_time=lambda d: np.log(d["time"]))
    assert words in refusal(frame, formula=formula)


def test_age_at_entry_is_a_covariate_on_the_age_scale():
    assert fit(entry="age_in", time="age_out", formula="X1 + age_in").warnings == []


def test_a_subset_on_the_time_of_exit_is_pointed_to_follow_up():
    assert warned(fit(subset="time > 2"), "'follow_up'")


@pytest.mark.parametrize("code", [-99, 99, 999])
def test_a_code_for_a_missing_value_is_named(code):
    frame = cohort()
    frame.loc[frame.query("assayed").index[:7], "bmi"] = code
    assert warned(fit(frame, formula="X1 + bmi"), f"is {code} in 7 rows")


def test_minus_one_among_like_values_is_no_code():
    assert fit(cohort().eval("k = id % 3 - 1"), formula="X1 + k").warnings == []


def test_sound_studies_raise_no_alarm():
    assert [seed for seed in range(40) if fit(drawn(seed)).warnings] == []
