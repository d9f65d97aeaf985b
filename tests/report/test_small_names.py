"""The name of a level that three people hold reaches no reader, however it is spelled."""

import pytest

from casecohort_lib import analyze
from tests.report import studies
from tests.report.outputs import excel_values, texts, word_text
from tests.report.studies import BASE, study

KEYS = {**BASE, "strata": "centre", "formula": "X1 + job"}
LONG = "zz Secret " + "free text " * 8
BACKSLASH = "zz Secret\\ward"


def with_small_level(name):
    frame = studies.further()
    case = frame.query("status == 1").index[:1]
    others = frame.query("status == 0 and subcohort == 1").index[:2]
    return frame.assign(job=frame["centre"].mask(frame.index.isin([*case, *others]), name))


@pytest.mark.parametrize(
    ("name", "by"), [(LONG, "sex"), (BACKSLASH, None), ('zz Secret\'s: "x" vs y]', "sex")]
)
def test_no_spelling_of_a_small_level_is_shown(tmp_path, name, by):
    result = analyze(with_small_level(name), **KEYS, by=by)
    for suffix in ("html", "docx", "xlsx"):
        result.report(tmp_path / f"report.{suffix}")
    outputs = {
        "warnings": " ".join(result.warnings),
        "console": repr(result),
        "notebook": result._repr_html_(),
        "html": (tmp_path / "report.html").read_text(),
        "word": word_text(tmp_path / "report.docx"),
        "excel": str(excel_values(tmp_path / "report.xlsx")),
    }
    assert [kind for kind, text in outputs.items() if "Secret" in text] == []
    assert [kind for kind, text in outputs.items() if "(small group 1)" not in text] == []
    assert result.table("coefficients")["term"].str.contains("Secret").any()


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "X1 + C(job)"},
        {"formula": "X1", "calibration": {"impute": {"X1": "job + bmi"}}},
        {"formula": "X1 + exposure", "scan": {"columns": ["job", "bmi"]}},
        {"contrasts": {"jobs": [{"job": BACKSLASH}, {"job": "north"}]}},
        {"risk": {"intervals": [0, 8], "profiles": {"rare": {"X1": 0, "job": BACKSLASH}}}},
    ],
)
def test_a_small_level_is_hidden_wherever_the_config_uses_it(keys):
    analysis = studies.analysed("main", with_small_level(BACKSLASH), **{**KEYS, **keys})
    outputs = texts(study(analysis))
    assert [kind for kind, text in outputs.items() if "Secret" in text] == []
    assert "(small group 1)" in outputs["html"]
    assert not any("Secret" in table.to_csv() for table in analysis.tables.values())
