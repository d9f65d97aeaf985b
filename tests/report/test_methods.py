"""The methods paragraph follows the settings, and cites what it uses."""

import re

import pytest

from casecohort_lib.config.resolving import resolve
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.methods import methods, sentences
from casecohort_lib.report.methods.references import REFERENCES
from casecohort_lib.report.phrases import capital
from tests.report import studies
from tests.report.studies import BASE, IMPUTE, RISK, study

SHIN = {"calibration": {"impute": IMPUTE}}
NESTED = {"subcohort": None, "strata": None, "sampled": "drawn"}


def paragraph(analysis, sites=()):
    return " ".join(sentences(analysis, sites))


def described(tables=None, **keys):
    return paragraph(AnalysisContent(resolve("a", {**BASE, **keys}, set(), None), tables or {}, []))


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        ({}, "without replacement within strata of ‘W’", "calibrat"),
        ({"subcohort": None, "strata": None}, "whole cohort", "Prentice"),
        ({"sampling": "bernoulli"}, "Bernoulli", "without replacement"),
        ({"entry": "age_in"}, "delayed entry given by ‘age_in’", "entering at time 0"),
        ({"origin": "born"}, "days) from ‘born’ to ‘time’", "delayed entry"),
        ({"event": [1, 2]}, "‘status’ equal to ‘1’ or ‘2’", "restricted"),
        ({"subset": "X2 > 0"}, "restricted to people with ‘X2’ above 0", "baseline hazard was"),
        ({"baseline_strata": "centre"}, "hazard was stratified by ‘centre’", "pooled"),
        ({"ties": "efron"}, "Efron 1977", "Breslow 1974"),
        ({"confidence": 0.9}, "90% Wald", "95%"),
        ({"weights": "poststratified"}, "among non-cases (Borgan et al. 2000)", "alike"),
        ({"weights": "poststratified", "strata": None}, "Lin and Ying", "Borgan"),
        ({"weights": {"column": "w"}}, "weight given in ‘w’", "sampling fraction"),
        ({"weights": {"probabilities": "p"}}, "inverse of the probability", "sampling fraction"),
        ({"estimator": "prentice"}, "Prentice's estimator", "design weight"),
        ({"estimator": "prentice", **SHIN}, "Barlow 1994", "raking"),
        ({"estimator": "borgan_i"}, "Borgan's estimator I", "design-based"),
        ({"estimator": "borgan_i", "strata": None}, "Self and Prentice 1988", "Borgan"),
        ({"estimator": "borgan_iii", "seed": 7}, "each stratum (seed 7)", "members alone"),
        ({"also_sampled": "X2 > 1"}, "‘X2’ above 1 were measured for certain", "two-phase"),
        ({"subcohort": None, "sampled": "a"}, "among cases or among non-cases", "subcohort"),
        ({"sampling_fraction": 0.1}, "The sampling fraction was stated", "not counted"),
        ({"follow_up": [2, None]}, "began 2 units of time after entry", "Follow-up was censored"),
        ({"follow_up": [0, 5]}, "censored 5 units of time after entry", "began"),
        ({"episodes": True, "entry": "a"}, "Andersen and Gill 1982", "delayed entry"),
        ({"periods": {"cuts": [2, 5], "terms": "X1"}}, "cut at times 2 and 5", "episodes"),
        ({"imputations": "copy"}, "Rubin's rules", "raking"),
        ({"subgroups": {"term": "X1", "by": "W"}}, "‘W’, a further fit estimated the", "Contrasts"),
        (
            {**NESTED, "nested": {"controls": 2, "match": "sex", "within": {"age": 1.5}}},
            "2 controls were drawn for each case from those at risk at that time, matched on "
            "‘sex’ and ‘age’ (within 1.5)",
            "subcohort",
        ),
        (SHIN, "Breslow et al. 2009", "Shin"),  # with no risk interval, that is all there is to it
        ({**SHIN, "risk": RISK}, "Shin et al. 2020", "Lumley"),
        ({**SHIN, "formula": "X1"}, "‘X1’ was imputed", "‘X3’"),
        ({"calibration": {"auxiliaries": ["a", "b"]}}, "totals of ‘a’ and ‘b’", "influences on"),
        ({"calibration": {"impute": {"X1": {"column": "p"}}}}, "predictions in ‘p’", "regression"),
        (
            {"calibration": {"auxiliaries": "breslow_lumley", "impute": IMPUTE}, "risk": RISK},
            "Breslow and Lumley 2013",
            "Shin",
        ),
    ],
)
def test_the_paragraph_follows_the_settings(keys, said, unsaid):
    text = described(**keys)
    assert said in text and unsaid not in text
    assert set(re.findall(r"\(([^()]+ \d{4})\)", text)) <= set(REFERENCES)


def test_losses_are_described_only_if_there_were_any():
    tables = studies.lost().tables
    assert "among cases and among non-cases" in described(tables)
    assert "within strata of ‘centre’" in described(tables, missing={"strata": "centre"})
    assert "known weights in ‘w3’" in described(tables, missing={"weights": {"column": "w3"}})
    assert "lacked" not in described(studies.grouped().tables, missing={"strata": "centre"})


def test_pooling_and_scans_are_described():
    tables = studies.grouped().tables
    assert "separately for each ‘centre’" in described(tables, by="centre")
    assert "Knapp" not in described(tables, by="centre")
    assert "Knapp" in described(tables, by="centre", pooling={"hartung_knapp": True})
    assert "one standard deviation" in paragraph(studies.scanned())


def test_no_one_design_is_claimed_for_sites_that_differ():
    alike, unlike = studies.from_sites(), studies.from_sites(sampling="bernoulli")
    assert "without replacement" in paragraph(alike.analyses[0], alike.sites)
    text = paragraph(unlike.analyses[0], unlike.sites)
    assert "The sites differed" in text and "subcohort" not in text


@pytest.mark.parametrize(
    ("case", "name", "said"),
    [
        ("risks", "competing", ["Aalen–Johansen", "Absolute risks were compared", "causal"]),
        ("risks", "standardized", ["is optimistic", "gain has no p-value", "attributable"]),
        ("time", "episodes", ["the outcome's process does not drive"]),
        ("samples", "modelled_losses", ["logistic regression on ‘status’ and ‘bmi’"]),
        ("exposure", "spline", ["knots at −1.5, −0.4, 0.5 and 1.6", "straight line"]),
        ("exposure", "quartiles", ["‘crp’ were put in 4 groups", "each group's median"]),
    ],
)
def test_what_was_estimated_is_described_with_its_caveats(case, name, said):
    text = paragraph(studies.reference(case, name))
    assert [words for words in said if words not in text] == []
    assert set(re.findall(r"\(([^()]+ \d{4})\)", text)) <= set(REFERENCES)


def is_of(analysis, lead):
    names = re.split("[,;] (?:and )?| and ", lead.removeprefix("All analyses but "))
    is_named = capital(analysis.words.title) in (capital(name.strip("‘’")) for name in names)
    return is_named != lead.startswith("All analyses but ")


def paragraphs(content):
    return [part for part in methods(content) if part.kind == "prose"]


def test_what_analyses_share_is_said_once_and_nothing_is_lost():
    content = studies.nwts()
    (cox,) = (part for part in paragraphs(content) if "Cox 1972" in part.text)
    assert cox.lead == ""
    for analysis in content.analyses:
        own = [part for part in paragraphs(content) if not part.lead or is_of(analysis, part.lead)]
        told, wanted = " ".join(part.text for part in own), sentences(analysis)
        assert all(told.count(each) == 1 for each in wanted) and len(told) == len(" ".join(wanted))


def test_methods_go_by_topic():
    topics = [part.text for part in methods(studies.nwts()) if part.kind == "subheading"]
    assert topics == [
        "Data and participants",
        "Model",
        "Covariates",
        "Sampling and variance",
        "Estimates and tests",
    ]


def test_a_column_is_described_for_all_analyses_unless_they_disagree():
    def leads(*others):
        tens = [studies.variant(name, labels={"X2": {"per": 10}}) for name in "ab"]
        return [part.lead for part in paragraphs(study(*tens, *others)) if "per 10" in part.text]

    assert leads(studies.variant("without", formula="X1")) == [""]
    assert leads(studies.variant("plain")) == ["a and b"]
    assert leads(studies.variant("five", labels={"X2": {"per": 5}})) == ["a and b"]


def test_profiles_and_contrasts_read_as_prose():
    analysis = studies.exposed(
        labels={"X1": {"label": "zinc", "unit": "mg"}, "sex": {"label": "sex"}},
        contrasts={"d": [{"X1": 2, "sex": "m"}, {"sex": "m", "X1": 0}]},
        risk={"intervals": [[0, 8]], "profiles": {"p": {"X1": 1, "sex": "f"}}},
    )
    assert "compared 2 mg against 0 mg for zinc, with sex at ‘m’." in paragraph(analysis)
    assert "The profile ‘p’ set zinc to 1 mg and sex to ‘f’." in paragraph(analysis)


def test_the_references_are_those_cited():
    *_, references = methods(study(studies.nwts().analyses[0]))
    assert [item.split()[0] for item in references.items] == ["Breslow", "Cox", "Etievant"]


def test_a_label_with_a_comma_does_not_garble_a_list():
    said = " ".join(sentences(studies.variant(labels={"X2": "protein, per doubling"})))
    assert re.search(r"The model included [^.]*protein, per doubling; [^.]*; and ", said)


def test_a_paragraph_of_most_analyses_names_the_others():
    usual = [studies.variant(name) for name in "abc"]
    parts = methods(study(*usual, studies.variant("odd", ties="efron")))
    (breslow,) = (part for part in parts[:-1] if "Breslow's method" in part.text)
    assert "All analyses but ‘odd’" in vars(breslow).values()


def test_pairs_are_within_baseline_strata_only_if_there_are_any():
    keys = {"risk": {"intervals": [[0, 8]]}, "performance": {}}
    plain, parted = (studies.exposed(baseline_strata=each, **keys) for each in (None, "centre"))
    assert "within baseline strata" not in " ".join(sentences(plain))
    assert "within baseline strata" in " ".join(sentences(parted))


def test_each_kind_of_interval_has_its_scale():
    text = paragraph(studies.reference("risks", "standardized"))
    assert "the risk difference and the gain in C-index are on the scale of the inverse hyp" in text
    assert "the C-index are on the logit scale" in text


def test_those_measured_for_certain_are_not_given_the_subcohort_s_weight():
    text = described(also_sampled="X2 > 1")
    assert "was 1 for all who were measured for certain" in text and "sample was all" not in text


def test_two_terms_are_parted_if_the_first_has_a_comma():
    analysis = studies.variant(formula="X2 + X1", labels={"X2": "protein, per doubling"})
    assert "included protein, per doubling, and ‘X1’." in paragraph(analysis)
