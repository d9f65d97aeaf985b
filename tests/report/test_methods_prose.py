"""Methods reads as prose, uses every label, and gives true counts and knots."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from casecohort_lib.config.resolving import resolve
from casecohort_lib.data.source import Source
from casecohort_lib.report.capitals import lowered, lowered_if_common
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.methods import sentences
from casecohort_lib.report.numbers import significant
from casecohort_lib.stages import apply
from casecohort_lib.study.flow import BelowLimit, Blanked, FlowAbout
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from tests.report import studies

KEYS = {"id": "id", "time": "time", "status": "outcome", "subcohort": "sub", "formula": "tn"}
ENDS = ["Censored", "Heart failure", "Died"]


@cache
def cohort():
    random = np.random.default_rng(4)
    size = 600
    return pd.DataFrame(
        {
            "id": np.arange(size),
            "time": np.where(np.arange(size) < 6, 0, random.uniform(0.1, 10, size)),
            "outcome": pd.Categorical.from_codes(random.choice(3, size, p=[0.6, 0.2, 0.2]), ENDS),
            "sub": (random.random(size) < 0.4).astype(int),
            "tn": np.exp(random.normal(2, 1, size)),
            "age": np.where(random.random(size) < 0.1, np.nan, random.uniform(40, 70, size)),
            "older": (random.random(size) < 0.7).astype(int),
        }
    )


@pytest.fixture(scope="module")
def told(tmp_path_factory):
    """From keys to the Methods of a labelled Stata file, which is read and not fitted."""
    path = tmp_path_factory.mktemp("methods") / "cohort.dta"
    labels = {"outcome": "Status at end of follow-up", "tn": "Troponin"}
    cohort().to_stata(path, write_index=False, variable_labels=labels)

    def text(**keys):
        keys = {**KEYS, "event": "Heart failure", "data": str(path), **keys}
        settings = resolve("main", keys, set(), None)
        opener = Opener.of_source(Source(str(path)), "id")
        tables = apply(stages_of(settings)[0], opener, settings)
        return " ".join(sentences(AnalysisContent.of(settings, tables)))

    return text


@pytest.mark.parametrize(
    ("keys", "outcome"),
    [
        ({}, "heart failure"),
        ({"event": 1}, "heart failure"),
        ({"event": ["Heart failure", "Died"]}, "heart failure or death"),
        ({"labels": {"outcome": "incident heart failure"}}, "incident heart failure"),
        ({"labels": {"outcome": "first event"}}, "first event (heart failure)"),
        ({"labels": {"outcome": {"levels": {"1": "HF"}}}}, "HF"),
        ({"event": 1, "labels": {"outcome": {"levels": {"Heart failure": "HF"}}}}, "HF"),
    ],
)
def test_a_status_with_labelled_codes_names_the_outcome(told, keys, outcome):
    assert f"The outcome was {outcome}, and" in told(**keys)


def test_a_cause_takes_its_own_label_or_else_the_file_s(told):
    competing = {"other": {"event": 2}}
    assert "competing event, death, a" in told(competing=competing)
    labelled = told(competing=competing, labels={"other": "Death from other causes"})
    assert "competing event, death from other causes, a" in labelled


def test_lengths_of_time_read_with_and_without_a_unit(told):
    bare = told(follow_up=[1, 8])
    assert "began 1 unit of time after" in bare and "censored 8 units of time after" in bare
    timed = told(follow_up=[1, 8], labels={"time": {"unit": "years"}})
    assert "began 1 year after" in timed and "censored 8 years after" in timed


def test_each_exclusion_has_its_count(told):
    def some(frame):
        return f"{len(frame)} people ({(frame['outcome'] == 'Heart failure').sum()} cases)"

    text = told(formula="tn + age", subset="older == 1", follow_up=[1, None])
    followed = cohort().query("time > 0")
    subset = followed.query("older == 1")
    window = subset.query("time > 1")
    sample = window.query("sub == 1 or outcome == 'Heart failure'")
    assert f"The data held {some(cohort())}. Lack of any follow-up excluded 6 people" in text
    assert f"restriction excluded {some(followed.query('older == 0'))}" in text
    assert f"follow-up excluded {len(subset) - len(window)} people" in text
    assert f"The sample comprised {some(sample)}" in text
    assert (
        f"excluded {some(sample[sample['age'].isna()])}, and left {some(sample.dropna())}" in text
    )


@pytest.mark.parametrize(
    "spline",
    ["rcs(log(tn), 3)", "ns(log2(tn), df=2)", "bs(tn / 10, df=4)", "cr(sqrt(tn), df=2)"],
)
def test_an_inner_knot_is_in_the_column_s_units_and_outer_ones_are_not_given(told, spline):
    text = told(formula=spline, labels={"tn": {"unit": "ng/L"}})
    values = cohort().query("time > 0 and (sub == 1 or outcome == 'Heart failure')")["tn"]
    assert f"an inner knot at {significant(values.median())} ng/L, and outer" in text
    ends = values.quantile([0, 0.1, 0.9, 1])
    assert not [end for end in [*ends, *np.log(ends)] if significant(end) in text]


def test_stated_knots_and_cuts_are_all_given(told):
    text = told(formula="rcs(log10(tn), knots=[0, 1, 2]) + ns(age, knots=[55], lower_bound=45)")
    assert (
        "logarithm of troponin was a restricted cubic spline with knots at 1.00, 10.0 and 100"
        in text
    )
    assert "an inner knot at 55, and outer knots at 45 and the highest value" in text
    assert "cut at 10.0 in the original units" in told(formula="cut(log10(tn), [1])")


def test_a_condition_uses_labels_levels_and_units(told):
    labels = {
        "age": {"label": "Age", "unit": "years"},
        "older": {"label": "cohort", "levels": {"0": "young", "1": "old"}},
    }
    text = told(subset="older == 1 and (age >= 45 or is_missing(age))", labels=labels)
    assert "cohort equal to old and (age of at least 45 years or no value for age)." in text


def test_what_reading_replaced_is_stated_and_counted():
    data = {"path": "a.csv", "missing_values": [9], "below_limit": "sqrt2"}
    about = FlowAbout(
        labels={"tn": "Troponin"},
        blanked=[Blanked(column="tn", code="9", in_file=41, sampled=12)],
        below_limit=[BelowLimit(column="tn", rule="sqrt2", in_file=30, sampled=28)],
    )
    settings = resolve("main", {**KEYS, "data": data}, set(), None)
    analysis = AnalysisContent(settings, {}, [], about=about)
    text = " ".join(sentences(analysis))
    assert "coded ‘9’ in any column" in text and "41 values of troponin" in text
    assert "divided by √2" in text and "troponin in 28 sampled people" in text


def test_a_columns_codes_are_stated_only_if_it_is_read():
    data = {"path": "a.csv", "missing_values": {"*": ["."], "tn": [9, 99], "alc": [-99]}}
    about = FlowAbout(
        labels={"tn": "Troponin"},
        blanked=[Blanked(column="tn", code=code, in_file=4, sampled=2) for code in ("9", "99")],
        below_limit=[BelowLimit(column="gl", rule="half", in_file=60, sampled=0, unsampled=60)],
        spreadsheet_errors={"tn": 5},
    )
    settings = resolve("main", {**KEYS, "data": data}, set(), None)
    text = " ".join(sentences(AnalysisContent(settings, {}, [], about=about)))
    assert "coded ‘.’ in any column" in text and "alc" not in text
    assert "8 values of troponin coded ‘9’ or ‘99’ were treated as missing" in text
    assert "5 cells of troponin held a spreadsheet's error" in text
    assert "‘gl’ in 60 people outside the sample" in text


def test_a_time_scale_loses_its_capital(told):
    assert "The time scale was attained age" in told(labels={"time": "Attained age"})


def test_those_who_may_be_in_a_domain_are_counted():
    frame = cohort().copy()
    sampled = (frame["sub"] == 1) | (frame["outcome"] == "Died")
    frame["age"] = frame["age"].where(sampled)
    lost = frame[sampled & frame["age"].isna() & (frame["time"] > 0)]
    analysis = studies.analysed("main", frame, **KEYS, event="Died", subset="age < 65")
    counts = f"{len(lost)} people ({(lost['outcome'] == 'Died').sum()} cases)"
    assert f"unknown whether {counts} in the sample belonged" in " ".join(sentences(analysis))


def test_follow_up_observed_risks_and_a_cause_are_defined():
    analysis = studies.analysed(
        "main",
        cohort(),
        **KEYS,
        event="Died",
        follow_up=[2, 9],
        describe=["older"],
        competing={"other": {"event": ["Heart failure"]}},
        incidence=["older"],
        risk={"intervals": [[2, 8]]},
    )
    text = " ".join(sentences(analysis))
    assert "observed time at risk" in text and "leaves out the lag of 2 units of time" in text
    assert "estimated from time 2 to 8" in text
    assert "For the competing event, heart failure," in text
    assert analysis.events.cause_name("other") == "Heart failure"


def test_the_imputed_copies_are_counted():
    frame = cohort().drop(columns="age")
    stacked = pd.concat([frame.assign(copy=at, tn=frame["tn"] + at) for at in range(4)])
    analysis = studies.analysed("main", stacked, **KEYS, event="Died", imputations="copy")
    assert "each of 3 imputed copies" in " ".join(sentences(analysis))
    uncounted = replace(analysis, about=FlowAbout())
    assert "each imputed copy" in " ".join(sentences(uncounted))


@pytest.mark.parametrize(
    ("label", "in_sentence"),
    [
        ("Age at baseline", "age at baseline"),
        ("Adiponectin (mg/L)", "adiponectin (mg/L)"),
        ("Body Mass Index", "body mass index"),
        ("Vitamin D", "vitamin D"),
        ("Non-Hodgkin lymphoma", "non-Hodgkin lymphoma"),
        ("Years in Oslo", "years in Oslo"),
    ],
)
def test_a_file_s_label_loses_its_capital(label, in_sentence):
    assert lowered(label) == in_sentence


@pytest.mark.parametrize(
    "label",
    [
        "CRP",
        "C-reactive protein",
        "HbA1c",
        "Lp(a)",
        "eGFR",
        "Townsend index",
        "Crohn's disease",
        "New York Heart Association class",
        "東京",
    ],
)
def test_acronyms_and_names_keep_their_capitals(label):
    assert lowered(label) == label


def test_a_level_keeps_its_capital_unless_it_is_a_common_word():
    assert list(map(lowered_if_common, ["Female", "Oslo"])) == ["female", "Oslo"]
