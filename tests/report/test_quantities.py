"""A quantity that is only declared is shown in every output, in its own format."""

import io
import math
from dataclasses import replace
from functools import cache
from typing import get_args

import pandas as pd
import pytest

from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.report.excel import workbook
from casecohort_lib.report.findings import findings
from casecohort_lib.report.outline import outline
from casecohort_lib.report.text import analysis_text
from casecohort_lib.study import quantity_table
from casecohort_lib.study.cautions import Absent, Caution, LeftOut
from casecohort_lib.study.quantity_table import QUANTITIES, TESTS, Format, Quantity, Section
from casecohort_lib.study.terms import Given, WholeTerm
from tests.report import studies
from tests.report.outputs import excel_values, texts
from tests.report.studies import RISK, study, tables_of, variant

MEAN = Quantity("mean_time", "restricted mean time")
NUMBERS = {"estimate": 4.467, "conf_low": 4.213, "conf_high": 4.721, "p_value": 0.0123}


@cache
def with_risks():
    return variant(risk=RISK, labels={"X1": {"per": 10}})


def with_row(analysis, table, **values):
    """The analysis with one more row, which is its table's last but for these values."""
    frame = analysis.tables[table]
    row = pd.DataFrame([{**frame.iloc[-1], **values}])
    longer = pd.concat([frame, row], ignore_index=True)
    return replace(analysis, tables={**analysis.tables, table: longer})


@pytest.fixture
def declared(monkeypatch):
    """Declares a quantity, and gives an analysis with one estimate of it."""

    def declare(quantity, analysis=None, table="estimates", **values):
        monkeypatch.setitem(QUANTITIES, quantity.name, quantity)
        row = {"quantity": quantity.name, "term": Given("low")}
        if table == "estimates":
            row |= {"start": 0.0, "end": 8.0}
        return with_row(analysis or with_risks(), table, **{**row, **NUMBERS, **values})

    return declare


def test_a_quantity_without_a_section_gets_a_plain_table(declared):
    analysis = declared(MEAN)
    assert tables_of(analysis).rows("Restricted mean time.") == [
        ["For", "Interval", "Estimate (95% CI)"],
        ["low", "0 to 8", "4.47 (4.21 to 4.72)"],
    ]
    header, line = analysis_text(analysis).split("\n\n")[-1].splitlines()
    assert header.split() == ["for", "time", "restricted", "mean", "time", "95%", "interval"]
    assert line.split() == ["low", "(0,", "8]", "4.47", "4.21", "to", "4.72"]
    assert 4.467 in excel_values(io.BytesIO(workbook(outline(study(analysis)))))


@pytest.mark.parametrize("section", sorted(set(get_args(Section)) - {"baseline"}))
def test_a_new_quantity_of_any_section_is_in_every_output(declared, section):
    outputs = texts(study(declared(replace(MEAN, section=section, tested=True))))
    for kind, text in outputs.items():
        assert "restricted mean time" in text.lower(), kind
        assert ("4.467" if kind == "excel" else "4.21 to 4.72") in text, kind
    assert "0.012" in outputs["word"]


def test_a_new_baseline_quantity_is_among_the_diagnostics(declared):
    analysis = declared(replace(MEAN, section="baseline"))
    assert tables_of(analysis).rows("Restricted mean time.")[1][-1] == "4.47 (4.21 to 4.72)"


@pytest.mark.parametrize("section", ["other", "ratios", "risks"])
@pytest.mark.parametrize("format", get_args(Format))
def test_a_quantity_has_its_own_format(declared, section, format):
    shown = {
        "log_ratio": "1.047 (1.036 to 1.058)",
        "percent": "4.56% (3.50% to 5.60%)",
        "significant": "0.0456 (0.0350 to 0.0560)",
        "three_decimals": "0.046 (0.035 to 0.056)",
        "rate": "45.6 (35.0 to 56.0)",
    }
    quantity = replace(MEAN, section=section, format=format)
    analysis = declared(quantity, estimate=0.0456, conf_low=0.035, conf_high=0.056)
    text = tables_of(analysis).text
    assert shown[format] in text
    assert ("mean time per 1,000 units" in text) == (format == "rate")


def test_ratios_over_two_intervals_get_a_row_each(declared):
    quantity = replace(MEAN, section="ratios", format="log_ratio")
    analysis = declared(quantity, declared(quantity), end=5.0)
    assert [row[0] for row in tables_of(analysis).rows("Contrasts and trends")[1:]] == [
        "low, restricted mean time, 0 to 8",
        "low, restricted mean time, 0 to 5",
    ]


def test_an_increment_is_not_claimed_for_a_number_that_was_not_scaled(declared):
    analysis = declared(MEAN, term=Coefficient((Part("X1"),)), start=math.nan, end=math.nan)
    page = tables_of(analysis)
    assert "X1, per 10 units" in page.text
    assert page.rows("Restricted mean time.")[1] == ["X1", "4.47 (4.21 to 4.72)"]


def test_a_caution_on_a_new_quantity_is_a_finding(declared):
    analysis = declared(MEAN, caution=Caution.of("few_people"))
    assert "the restricted mean time of low (it rests on very few people)" in findings(analysis)[-1]


def test_a_pooled_quantity_has_pooled_tables(declared):
    quantity = replace(MEAN, pooled=True)
    analysis = declared(quantity, studies.grouped(), estimate=4.0)
    left_out = LeftOut((Absent("south", "it has no estimate"),))
    pool = {"prediction_low": 3.5, "prediction_high": 5.5, "left_out": left_out}
    analysis = declared(quantity, analysis, "pooled", method="random", groups=2, **pool)
    page = tables_of(analysis)
    assert page.rows("Pooled restricted mean time.")[1] == [
        "low",
        "0 to 8",
        "Random effects",
        "2",
        "4.47 (4.21 to 4.72)",
    ]
    assert page.rows("Heterogeneity of the restricted mean time")[1][-1] == "3.50 to 5.50"
    assert page.rows("Restricted mean time.")[1][:2] == ["west", "low"]
    assert "the restricted mean time of low — south: it has no estimate" in page.text
    assert "and each restricted mean time was pooled" in page.text
    assert "low" not in [row[0] for row in page.rows("Pooled hazard ratios")]
    for kind, text in texts(study(analysis)).items():
        assert ("4.467" if kind == "excel" else "4.21 to 4.72") in text, kind


def test_a_new_test_is_listed_and_described(monkeypatch):
    kind = quantity_table.TestKind("bend", "no bend", "Bends were tested.", "p for a bend")
    monkeypatch.setitem(TESTS, kind.name, kind)
    analysis = with_row(
        variant(formula="grade"), "tests", test="bend", term=WholeTerm(("grade",)), p_value=0.25
    )
    page = tables_of(analysis)
    assert page.rows("Hazard ratios for")[-1] == ["p for a bend", "", "", "0.25"]
    assert "No bend" in page.text and "Bends were tested." in page.text
    assert "no bend" in analysis_text(analysis)


def test_names_that_look_like_other_terms_are_only_names():
    profiles = {"a vs b": RISK["profiles"]["low"], "c:period[1]": RISK["profiles"]["high"]}
    analysis = variant(
        risk={**RISK, "profiles": profiles},
        contrasts={"d:period[2]": [{"X1": 1}, {"X1": 0}]},
        periods={"cuts": [4], "terms": ["X2"]},
    )
    page = tables_of(analysis)
    assert page.rows("Contrasts and trends")[1][0] == "d:period[2] 1 against 0 for ‘X1’"
    assert [row[0].split(" X1")[0] for row in page.rows("Pure risks")[1:]] == list(profiles)
