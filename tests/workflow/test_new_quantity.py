"""A quantity that is declared and yielded, and nothing else, reaches every output."""

import importlib
import json
from dataclasses import replace

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.report import page
from casecohort_lib.stages.variance import FAMILIES
from casecohort_lib.study.estimates import Rows
from casecohort_lib.study.quantity_table import QUANTITIES, Quantity
from casecohort_lib.study.terms import Given
from tests.workflow.harness import Study, cohort

NAME, WORDS, SHIFT = "spare_years", "spare years", 4


def spare_years(fitted, asked, findings):
    """The first log hazard ratio plus 4, so that a share of 100 would show."""
    first = fitted.coefficients[np.array([0])]
    rows = Rows.of(NAME, [Given("low")], replace(first, value=first.value + SHIFT))
    yield from rows.by_interval(np.array(asked.risk.intervals, dtype=float))


def declare():
    importlib.reload(page)  # the real report, in place of the harness's quick one
    QUANTITIES[NAME] = Quantity(NAME, WORDS, format="three_decimals", pooled=True)
    FAMILIES.append(spare_years)


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Two studies that have been run and exported, each with what its run printed."""
    made = []
    for seed in (1, 2):
        study = Study.new(tmp_path_factory.mktemp(f"site{seed}"))
        study.write_data(cohort(seed=seed))
        printed = study.run(fault=declare).done().output
        export = ["export", "results", "--site", f"s{seed}", "--output", "bundle.json"]
        study.casecohort(*export, fault=declare).done()
        made.append((study, printed))
    return made


def row_of(folder, table="estimates", quantity=NAME):
    return pd.read_parquet(folder / f"{table}.parquet").query("quantity == @quantity").iloc[0]


def assert_shown(value, folder, printed):
    in_word = " ".join(docx.Document(folder / "tables.docx").element.xpath("//w:t/text()"))
    for text in (printed, (folder / "report.html").read_text(encoding="utf-8"), in_word):
        assert WORDS in text.lower()
        assert f"{value:.3f}" in text
    sheets = openpyxl.load_workbook(folder / "tables.xlsx")
    cells = [cell for sheet in sheets for row in sheet.iter_rows(values_only=True) for cell in row]
    numbers = [cell for cell in cells if isinstance(cell, float)]
    assert any(WORDS in str(cell).lower() for cell in cells)
    assert np.isclose(numbers, value, atol=5e-4, rtol=0).any()


def test_it_is_in_the_console_the_report_word_and_excel(sites):
    study, printed = sites[0]
    value = row_of(study.results)["estimate"]
    assert_allclose(value, row_of(study.results, quantity="log_hr")["estimate"] + SHIFT)
    assert_shown(value, study.results, printed)


def test_it_is_in_a_bundle_and_in_a_pool(sites):
    bundles = [study.path / "bundle.json" for study, _ in sites]
    (unit,) = json.loads(bundles[0].read_bytes())["analyses"]["main"]["units"]
    assert NAME in {row["quantity"] for row in unit["estimates"]}

    study = sites[0][0]
    printed = study.casecohort("pool", *bundles, "--results", "both", fault=declare).done().output
    own = pd.DataFrame([row_of(each.results) for each, _ in sites])
    by_hand = np.average(own["estimate"], weights=1 / own["variance"])
    pooled = row_of(study.path / "both", "pooled")
    assert_allclose(pooled["estimate"], by_hand)
    assert np.isnan(pooled["p_value"])  # it was not declared as tested
    assert_shown(by_hand, study.path / "both", printed)
