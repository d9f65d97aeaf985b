"""The Word and Excel files, the figures' other formats, and one analysis in a notebook."""

import io
import time
import zipfile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

from casecohort_lib.errors import InputError
from casecohort_lib.report.page import render_report
from casecohort_lib.report.single import analysis_html, drawings, write_report
from casecohort_lib.report.text import analysis_text
from tests.report import studies
from tests.report.studies import Page, exposed, reference, renamed, study


@pytest.fixture(scope="module")
def nwts():
    return Page(studies.nwts())


def test_the_word_file_has_the_page_s_tables_figures_and_methods(nwts):
    file = docx.Document(io.BytesIO(nwts.files["tables.docx"]))
    rows = [[" ".join(cell.text.split()) for cell in row.cells] for row in file.tables[1].rows]
    assert rows[1:] == nwts.rows("Hazard ratios for relapse (")[1:]
    captions = [each.text for each in file.paragraphs if each.style.name == "Caption"]
    assert len(file.inline_shapes) == 3 and len(captions) == 3 + len(file.tables)
    assert all(caption in nwts.text for caption in captions)
    text = " ".join(each.text for each in file.paragraphs)
    assert "The outcome was relapse, and" in text and "Hazards are not proportional" in text


def test_the_workbook_has_every_digit_as_a_number(nwts):
    book = openpyxl.load_workbook(io.BytesIO(nwts.files["tables.xlsx"]))
    assert len(book.sheetnames) == 1 + nwts.html.count("<caption>")
    rows = {row[0].value: row for row in book["Table 2"].iter_rows()}
    header = [cell.value for cell in rows["Characteristic"][:6]]
    assert header == ["Characteristic", "Cases", "HR (95% CI)", "lower", "upper", "p"]
    table = studies.in_words(studies.nwts().analyses[0], "estimates").set_index(
        ["quantity", "term"]
    )
    found = table.loc[
        ("hazard_ratio", "stage[T.4]"), ["estimate", "conf_low", "conf_high", "p_value"]
    ]
    np.testing.assert_allclose(
        [cell.value for cell in rows["IV"][1:6]], [113, *found.to_numpy().ravel()], rtol=1e-12
    )
    assert rows["IV"][2].number_format == "#,##0.00" and rows["I"][2].value == "Reference"


def test_users_text_stays_text_in_both_files():
    names = ["=1+1", "http://example.org", "{=A1}", "<w:p>&", "a\x01b", "0012"]
    profiles = {name: {"X1": at / 9, "sex": "m"} for at, name in enumerate(names)}
    files = render_report(study(exposed(risk={"intervals": [0, 8], "profiles": profiles})))
    book = openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))
    cells = [cell for sheet in book.worksheets[1:] for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    shown = [name.replace("\x01", "\ufffd") for name in names]
    assert set(shown) <= {cell.value for cell in cells}
    risks = docx.Document(io.BytesIO(files["tables.docx"])).tables[1]
    assert [row.cells[0].text.split("\n")[0] for row in risks.rows[1:]] == shown


def test_figures_come_in_the_formats_asked_for_and_no_file_knows_the_time(monkeypatch):
    content = study(renamed(reference("matched", "main"), "main", figures=["pdf", "png"]))
    files = render_report(content)
    assert [name for name in files if "/" in name] == [
        f"figures/odds-ratios.{kind}" for kind in ("svg", "pdf", "png")
    ]
    assert files["figures/odds-ratios.pdf"].startswith(b"%PDF")
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert render_report(content) == files
    for name in ("tables.docx", "tables.xlsx"):
        with zipfile.ZipFile(io.BytesIO(files[name])) as archive:
            assert {member.date_time[0] for member in archive.infolist()} == {1980}
            assert time.strftime("%Y-").encode() not in archive.read("docProps/core.xml")


def test_the_names_of_very_small_groups_reach_no_output():
    frame = studies.further().copy()
    members = frame["subcohort"] == 1
    few = [
        *frame.index[members & (frame["status"] == 1)][:2],
        *frame.index[members & (frame["status"] == 0)][:2],
    ]
    frame["doctor"] = np.where(frame["bmi"] > 26, "big", "large")
    frame.loc[few, "doctor"] = "Aaron Secret"  # which sorts first, and so is the reference
    frame["ward"] = frame["doctor"].replace("Aaron Secret", "Zoe Secret")
    risk = {"intervals": [0, 8], "standardize": {"all": {}}}
    labels = {"doctor": {"label": "doctor", "levels": {"big": "Big", "absent": "x"}}}
    analyses = [
        exposed(
            "reference",
            frame,
            formula="doctor + X1",
            labels=labels,
            describe={"columns": ["ward"], "by": "doctor"},
        ),
        exposed(
            "levels",
            frame,
            formula="C(ward) + X1",
            risk=risk,
            incidence="ward",
            subgroups={"term": "X1", "by": "doctor"},
        ),
        exposed("products", frame, formula="ward * X1"),
        exposed("strata", frame, strata="ward", baseline_strata="doctor", risk=risk),
        exposed("groups", frame, strata=None, by="ward"),
    ]
    files = render_report(study(*analyses))
    texts = [text(each).encode() for each in analyses for text in (analysis_text, analysis_html)]
    for name, content in files.items():
        if name.startswith("tables."):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                content = b"".join(map(archive.read, archive.namelist()))
        texts.append(content)
    assert not [text for text in texts if b"Secret" in text]
    assert b"(small group 1)" in files["report.html"]


def test_small_matched_sets_hide_no_level_of_the_same_name():
    frame = pd.read_csv(studies.ROOT / "tests/reference/data/matched.csv")
    keys = {"status": "case", "estimator": "conditional", "sets": "set", "formula": "C(marker)"}
    page = studies.tables_of(studies.analysed("main", frame, describe="marker", **keys))
    exposed_cases = str(frame.query("case == 1")["marker"].sum())
    assert (
        page.rows("Odds ratios")[-1][:2] == ["1", exposed_cases] and "small group" not in page.text
    )


def test_a_notebook_gets_tables_and_figures_on_its_own_axes():
    analysis = reference("risks", "standardized")
    html = analysis_html(analysis)
    assert html.strip().startswith('<div class="casecohort">') and "<body" not in html
    figures = drawings(analysis)
    assert list(figures) == ["forest", "risks", "incidence", "calibration", "residuals"]
    for drawing in figures.values():
        axes = Figure().add_subplot()
        assert drawing.draw(axes) is axes and axes.has_data()


def test_one_analysis_is_written_in_the_format_of_its_path(tmp_path):
    content = study(reference("matched", "main"))
    files = render_report(content)
    for name in ("tables.docx", "tables.xlsx", "report.html"):
        write_report(content, tmp_path / name)
    assert all(
        (tmp_path / name).read_bytes() == files[name] for name in ("tables.docx", "tables.xlsx")
    )
    assert "<svg" in (tmp_path / "report.html").read_text()
    for path, words in (("a.pdf", "must end in"), ("absent/a.html", "cannot write")):
        with pytest.raises(InputError, match=words):
            write_report(content, tmp_path / path)
