"""Files for Prentice's method: with no cohort size, or with cases who enter at their event."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib import InputError
from tests.stages.further import drawn, fit, refusal, values
from tests.stages.studies import warned

SIZE = 4000
SUDDEN = "just before their event"
RISK = {"intervals": [[0, 1]], "profiles": {"a": {"X1": 0}}}
PRENTICE = {"estimator": "prentice", "strata": None}
AS_COHORT = {"entry": "start", "subcohort": None, "strata": None}


def sample(fraction=0.12):
    return drawn(1, fraction=fraction).query("subcohort == 1 or status == 1")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"formula": "quantiles(X1, 4)"},
        {"follow_up": [0, 0.6]},
        {"subset": "centre != 'a'"},
        {"sampling": "bernoulli"},
        {"subgroups": {"term": "X1", "by": "centre"}},
    ],
)
def test_without_a_size_the_estimate_is_the_same_and_the_variance_robust(keys):
    sized = fit(sample(), cohort_size=SIZE, **PRENTICE, **keys)
    result = fit(sample(), **PRENTICE, **keys)
    assert_allclose(result.estimates["estimate"], sized.estimates["estimate"], rtol=1e-9)
    assert_allclose(result.estimates["variance"], sized.estimates["variance_robust"], rtol=1e-9)
    assert result.warnings == []


def test_without_a_size_nothing_claims_one(tmp_path):
    result = fit(sample(), describe={"columns": ["X1"]}, **PRENTICE)
    result.report(tmp_path / "report.html")
    for text in (str(result), (tmp_path / "report.html").read_text()):
        assert "unweighted" in text
        for claim in ("Sampling fraction 1", "imply a cohort", "corrected for sampling"):
            assert claim not in text
    assert result.table("strata")["sampling_fraction"].isna().all()
    mean = result.table("description").query("people != 'cases' and statistic == 'mean'")["value"]
    assert_allclose(mean, sample().query("subcohort == 1")["X1"].mean())


def test_without_a_size_a_markers_deviation_is_the_cohorts():
    frame = drawn(2, size=20_000, cases=2000, fraction=0.05, log_hr=1.5)
    frame = frame.assign(X1=np.exp(frame["X1"] / 2))
    alone = frame.query("subcohort == 1 or status == 1")
    assert alone["X1"].std() > 1.3 * frame["X1"].std()
    (sd,) = fit(alone, formula="exposure", scan=["X1"], **PRENTICE).scan["sd"]
    assert sd == pytest.approx(frame["X1"].std(), rel=0.08)


def test_without_a_size_strata_and_doubtful_flags_are_named():
    frame = sample()
    result = fit(frame, estimator="prentice", baseline_strata="centre")
    assert warned(result, "sampled at different fractions")
    assert "'cohort_size'" in refusal(frame.assign(subcohort=1), **PRENTICE)
    assert "controls alone" in refusal(frame.assign(subcohort=1 - frame["status"]), **PRENTICE)


@pytest.mark.parametrize("estimator", ["weighted", "borgan_i", "borgan_iii"])
def test_other_estimators_still_need_the_size(estimator):
    assert "give 'cohort_size'" in refusal(sample(), estimator=estimator, strata=None)


def prepared(before=lambda time: time - 1e-6, fraction=0.12):
    frame = sample(fraction)
    return frame.assign(start=np.where(frame["subcohort"] == 1, 0, before(frame["time"])))


def on_two_rows(frame):
    both = frame.query("subcohort == 1 and status == 1")
    cut = both["time"] - 1e-6
    others = frame.drop(both.index)
    return pd.concat([others, both.assign(time=cut, status=0), both.assign(start=cut)])


def in_days():
    frame = sample().assign(time=lambda each: np.ceil(90 * each["time"]))
    return frame.assign(start=np.where(frame["subcohort"] == 1, 0, frame["time"] - 1))


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (prepared(), {}),
        (prepared(fraction=0.6), {}),
        (prepared(lambda time: 0.99 * time), {}),
        (in_days(), {}),
        (prepared().eval("start = start + 40 + id % 7 / 9\ntime = time + 40 + id % 7 / 9"), {}),
        (on_two_rows(prepared()), {"episodes": True}),
        (on_two_rows(prepared()).drop(columns="id"), {"id": None}),
        (prepared(), {"by": "centre"}),
    ],
)
def test_a_prepared_file_gives_hazard_ratios_and_no_risks(frame, keys):
    assert warned(fit(frame, **AS_COHORT, **keys), SUDDEN)
    risk = RISK | {"intervals": [[frame["start"].min(), frame["time"].max()]]}
    assert SUDDEN in refusal(frame, risk=risk, **AS_COHORT, **keys)


def test_its_hazard_ratios_are_prentices_and_the_advice_gives_the_risk():
    result = fit(prepared(), **AS_COHORT)
    assert_allclose(values(result), values(fit(sample(), **PRENTICE)), rtol=1e-3)
    with pytest.raises(InputError, match=SUDDEN):
        result.predict_risk(pd.DataFrame({"X1": [0]}), start=0, end=1)
    mended = fit(prepared(), strata=None, cohort_size=SIZE, risk=RISK)
    truth = 1 - np.exp(-300 / SIZE * np.exp(-0.08))
    assert values(mended, "pure_risk") == pytest.approx(truth, rel=0.15)


def test_weights_are_refused_with_such_a_file():
    frame = prepared().assign(w=lambda each: np.where(each["status"] == 1, 1, 1 / 0.12))
    assert SUDDEN in refusal(frame, sampled=True, weights={"column": "w"}, **AS_COHORT)


@pytest.mark.parametrize("early", [0, 0.3, 0.8])
def test_real_late_entry_with_events_soon_after_raises_no_alarm(early):
    rng, frame = np.random.default_rng(0), drawn(3)
    days = np.ceil(3650 * frame["time"])
    acute = (frame["status"] == 1) & (rng.random(SIZE) < early)
    days = days.mask(acute, rng.geometric(0.5, SIZE))
    start = rng.integers(0, 2000, SIZE)
    assert fit(frame.assign(start=start, time=start + days), **AS_COHORT).warnings == []


def test_without_a_size_groups_raise_no_alarm_and_no_table_counts_a_cohort():
    result = fit(
        sample(), formula="quantiles(X1, 2)", by="centre", describe={"columns": ["X1"]}, **PRENTICE
    )
    assert result.warnings == []
    assert result.table("levels")["person_time"].isna().all()
