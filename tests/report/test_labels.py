"""`labels` change what readers see, and nothing else."""

import math

import pandas as pd
import pytest

from casecohort_lib import analyze
from casecohort_lib.config.labels import Labels
from casecohort_lib.config.resolving import resolve
from casecohort_lib.errors import InputError
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.label_checks import label_warnings
from casecohort_lib.report.methods import sentences
from casecohort_lib.report.outline import results, title
from casecohort_lib.report.single import drawings
from casecohort_lib.report.text import analysis_text
from casecohort_lib.stages import apply
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from tests.report import studies
from tests.report.studies import BASE, exposed, reference, renamed, tables_of


def labelled(analysis, **labels):
    return renamed(analysis, analysis.settings.name, labels=Labels.model_validate(labels))


def ratios(analysis):
    return {row[0]: row[-2] for row in tables_of(analysis).rows("Hazard ratios for")}


def test_an_increment_gives_what_a_rescaled_column_gives():
    keys = {"formula": "bmi * sex + X1", "subgroups": {"term": "X1", "by": "sex"}}
    frame = studies.further().assign(bmi=lambda rows: rows["bmi"] / 5, X1=lambda r: r["X1"] / 2)
    shown = labelled(exposed(**keys), bmi={"per": 5, "unit": "kg/m²"}, X1={"per": 2})
    refitted = exposed(frame=frame, **keys)
    assert list(ratios(shown).values()) == list(ratios(refitted).values())
    assert "bmi, per 5 kg/m²" in ratios(shown) and "X1, per 2 units" in ratios(shown)
    assert tables_of(shown).rows("in subgroups") == tables_of(refitted).rows("in subgroups")


def test_one_sd_is_that_of_the_term_and_is_stated():
    analysis = labelled(exposed(formula="log(crp)"), crp={"label": "CRP", "per": "SD"})
    (row,) = analysis.tables["coefficients"].itertuples()
    assert ratios(analysis)["Log CRP, per SD"].startswith(
        f"{math.exp(row.estimate * row.sd):.2f} ("
    )
    assert f"(SD) is {row.sd:.2f} for log CRP" in tables_of(analysis).text
    assert not label_warnings([analysis])


def test_a_pool_takes_the_increment_too():
    frame = studies.further().assign(bmi=lambda rows: rows["bmi"] / 5)
    shown = tables_of(labelled(exposed(by="centre", formula="bmi"), bmi={"per": 5}))
    refitted = tables_of(exposed(frame=frame, by="centre", formula="bmi"))
    for caption in ("Pooled hazard", "Heterogeneity", "Separate hazard"):
        assert [r[1:] for r in shown.rows(caption)] == [r[1:] for r in refitted.rows(caption)]


def test_labels_reach_the_console_the_figures_and_the_methods():
    analysis = labelled(
        reference("risks", "competing"),
        status="gout",
        time={"label": "follow-up", "unit": "years"},
        sex={"label": "sex", "levels": {"f": "women", "m": "men"}},
        marker={"label": "p53", "levels": {0: "absent", 1: "present"}},
        a="a carrier",
        competing="with deaths",
    )
    console, page = analysis_text(analysis), tables_of(analysis)
    assert console.startswith("With deaths (competing)") and "Sex: men vs women" in console
    assert "p53: present vs absent" in console and "per 1,000 person-years" in console
    assert ratios(analysis)["Absent"] == "Reference" and "The outcome was gout," in page.text
    curves = drawings(analysis)["incidence"]
    assert (curves.time, curves.legend) == ("Follow-up (years)", ["Women", "Men"])
    assert not label_warnings([analysis])


def test_a_file_s_own_labels_serve_unless_the_config_has_others(tmp_path):
    own = {"X1": "Serum urate", "bmi": "Body mass", "status": "Incident gout"}
    studies.further().to_stata(tmp_path / "a.dta", write_index=False, variable_labels=own)
    keys = {"data": str(tmp_path / "a.dta"), "strata": "centre", "formula": "X1 + bmi"}
    settings, tables = resolve("a", {**BASE, **keys, "labels": {"bmi": "BMI"}}, set(), None), {}
    for stage in stages_of(settings):
        tables |= apply(stage, tables or Opener.of_source(settings.source, "id"), settings)
    rows = tables_of(AnalysisContent.of(settings, tables)).rows("Hazard ratios for incident gout")
    assert [row[0] for row in rows[1:]] == ["Serum urate", "BMI"]


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ({"grad": "x"}, "names 'grad', which no analysis has. Did you mean 'grade'?"),
        ({"sex": {"levels": {"f": "women", "male": "men"}}}, "'labels.sex.levels' names 'male'"),
        ({"centre": {"levels": {"east": "East"}}}, "'labels.centre.levels' names 'east'"),
        ({"X1": {"levels": {"1": "one"}}}, "'labels.X1.levels' names '1'"),
        ({"sex": {"per": 2}}, "'labels.sex.per' is not used"),
    ],
)
def test_a_label_that_serves_nothing_is_named(labels, words):
    analysis = labelled(reference("exposure", "subgroups"), **labels)
    assert words in analysis_text(analysis) and words in tables_of(analysis).text


def test_an_increment_is_never_applied_to_a_logarithm_unasked():
    plain = exposed(formula="log(crp)")
    analysis = labelled(plain, crp={"per": 10})
    assert ratios(analysis) == ratios(plain) and "not used" in label_warnings([analysis])[0]
    assert "log(crp), per 2 units" in ratios(labelled(plain, **{"log( crp )": {"per": 2}}))


def test_a_label_that_one_analysis_uses_is_no_fault_of_the_others():
    both = [labelled(reference("exposure", name), crp="CRP") for name in ("quartiles", "spline")]
    assert not label_warnings(both) and label_warnings(both[1:])


@pytest.mark.parametrize("label", [{"per": 0}, {"per": "ten"}, {"per": True}, {"units": "kg"}])
def test_a_bad_label_is_refused(label):
    with pytest.raises(InputError, match=r"labels\.X1"):
        resolve("a", {**BASE, "labels": {"X1": label}}, set(), None)


def test_no_stage_reads_a_label():
    plain = resolve("a", BASE, set(), None)
    settings = resolve("a", {**BASE, "labels": {"X1": {"per": 2}}, "figures": "pdf"}, set(), None)
    assert all(settings.values(s.keys) == plain.values(s.keys) for s in stages_of(settings))
    assert resolve("a", settings.resolved, set(), None).labels == settings.labels


def test_one_label_for_two_groups_or_causes_loses_neither():
    plain = exposed(by="centre", formula="X1")
    analysis = labelled(plain, centre={"levels": {"north": "inland", "south": "Inland"}})
    rows, wanted = (tables_of(each).rows("Separate hazard")[2:] for each in (analysis, plain))
    assert [row[0] for row in rows] == ["Inland (north)", "Inland (south)", "west"]
    assert [row[1:] for row in rows] == [row[1:] for row in wanted]
    plain = reference("risks", "subtypes")
    rows, wanted = (
        tables_of(each).rows("Cause-specific")[1:]
        for each in (labelled(plain, second="other", third="other"), plain)
    )
    assert rows == wanted


@pytest.mark.parametrize(
    ("values", "warned"), [((0, 1, 1), False), ((0, 1, 2), True), ((2, 1, 1), True)]
)
def test_labels_for_0_and_1_on_other_values_are_named(values, warned):
    frame = studies.further()
    frame = frame.assign(
        g=frame["grade"].map(dict(zip(("low", "mid", "high"), values, strict=True)))
    )
    labels = {"g": {"levels": {0: "no", 1: "yes"}}}
    result = analyze(frame, **{**BASE, "strata": "centre", "formula": "g"}, labels=labels)
    assert any("has other values" in message for message in result.warnings) == warned


def test_an_sd_and_an_interaction_are_explained_wherever_the_ratios_are():
    keys = {"formula": "X1 * sex", "labels": {"X1": {"per": "sd"}}}
    competing = {"death": {"status": "cause", "event": [2, 3]}}
    for analysis in (exposed(by="centre", **keys), exposed(competing=competing, **keys)):
        texts = [analysis_text(analysis)] + [
            " ".join([part.caption, *getattr(part, "notes", ())])
            for section in results([analysis])
            for part in section.parts
            if "Heterogeneity" not in part.caption
        ]
        assert len(texts) == 4
        assert all("(SD) is 1.0" in text and "in an interaction" in text for text in texts)


def test_a_curve_says_for_whom_it_holds_and_has_its_own_tests():
    page = tables_of(exposed(formula="rcs(log(crp), 3) * sex"))
    assert page.tables("with ‘sex’ at the reference level")
    analysis = exposed(formula="rcs(log(crp), 3)")
    (caption,) = (p.caption for s in results([analysis]) for p in s.parts if p.kind == "picture")
    assert "p for non-linearity: " in caption and "reference level" not in caption


def test_a_study_without_a_subcohort_is_not_given_one():
    whole = exposed(subcohort=None, strata=None, formula="bmi")
    assert (title([whole]), title([whole, exposed()])) == (
        "Cohort analysis",
        "Case-cohort analysis",
    )
    assert title(studies.from_sites().analyses) == "Case-cohort analysis"
    keys = {"status": "case", "estimator": "conditional", "sets": "set"}
    frame = pd.read_csv(studies.ROOT / "tests/reference/data/matched.csv")
    matched = studies.analysed("m", frame, formula="X1 + quantiles(bmi, 3)", **keys)
    text = " ".join(sentences(labelled(matched, X1={"per": "sd"})))
    assert "standard deviation" in text and "cohort" not in text and "weight" not in text


def test_cuts_knots_and_a_curve_s_values_have_the_digits_that_tell_them_apart():
    frame = studies.further().assign(ph=lambda r: 7.4 + r["bmi"] / 1000, z=lambda r: 120 + r["X1"])
    page = tables_of(
        exposed(frame=frame, formula="quantiles(ph, 4) + rcs(z, 3)", reference={"z": 120.25})
    )
    assert "Q3 (>7.426 to 7.429)" in page.text and "cut at 7.423, 7.426 and 7.429" in page.text
    values = [row[0] for row in page.rows("against 120.25.")[1:]]
    assert len(set(values)) == len(values) and values[4:7] == ["120", "120.25", "120.5"]
