"""Formats 1 and 2 kept the text of terms and cautions. Reading it must give their records."""

from typing import Any

import pytest

from casecohort_lib import analyze
from casecohort_lib.audit.former_text import former_caution
from casecohort_lib.audit.migration import FormerAnalysis
from casecohort_lib.study.cautions import WORDS, Caution, Reason
from casecohort_lib.study.markers import Markers
from casecohort_lib.study.tables import Table
from tests.consortium.sites import KEYS, joined

FIT = {
    "formula": "x + sex * stage + cut(age, [55])",
    "periods": {"cuts": 5, "terms": ["x", "cut(age, [55])"]},
    "contrasts": {"up": [{"x": 1}, {"x": 0}]},
    "subgroups": {"term": "x", "by": ["sex", "C(stage)"]},
    "competing": {"death": {"status": "died"}},
}
RISKS = {
    "formula": "x + rcs(age, 3)",
    "baseline_strata": "sex",
    "risk": {"intervals": [0, 5], "standardize": {"all": {}, "none": {"x": 0}}}
    | {"compare": ["all", "none"]},
    "performance": {"against": "age"},
    "incidence": "sex",
}
SCAN = {"scan": {"columns": ["age"], "batches": 1}}


def results(keys: dict[str, Any]) -> tuple[FormerAnalysis, dict[str, Table]]:
    """Of two groups. The levels' names hold the signs that stand between the parts of a term."""
    frame = joined("east", "north").replace({"sex": {"f": "f]:x | sex=", "m": "T.m:period[1]"}})
    result = analyze(frame, **{**KEYS, "categorical": {}, **keys}, by="centre")
    return FormerAnalysis(result._settings, result._tables["cohort"]), result._tables


@pytest.mark.parametrize(
    "keys",
    [
        FIT,
        RISKS,
        {
            **SCAN,
            "formula": "rcs(exposure, knots=[45, 55, 65])",
            "periods": {"cuts": 5, "terms": "exposure"},
        },
        {**SCAN, "formula": "cut(exposure, [55]) * C(stage) + log(exposure):x"},
    ],
    ids=["fit", "risks", "scan of splines", "scan of groups"],
)
def test_text_gives_the_records_that_it_was_made_from(keys: dict[str, Any]) -> None:
    former, tables = results(keys)
    for name in ["scan/fits-1"] if "scan" in keys else ["coefficients", "estimates", "tests"]:
        table = tables[name]
        found = former.migrated(name, Table(table.frame, table.meta))
        assert len(table.frame) > 1 and found.records == table.records


@pytest.mark.parametrize("calibration", [None, {"impute": {"x": "age"}}])
def test_it_is_told_whose_rows_a_batch_of_markers_has(calibration: Any) -> None:
    former, tables = results({**SCAN, "formula": "exposure + x", "calibration": calibration})
    table = tables["scan/markers-1"]
    for group in table.meta["groups"].values():
        del group["meta"]["of_everyone"]
    groups = former.migrated("scan/markers-1", Table(table.frame, table.meta)).groups()
    assert [each.about(Markers).of_everyone for each in groups.values()] == [bool(calibration)] * 2


def test_every_caution_is_read_back() -> None:
    reasons = [Reason(doubt, 37 if doubt == "carried" else 0) for doubt in WORDS]
    for caution in [Caution(), Caution(tuple(reasons)), *(Caution((each,)) for each in reasons)]:
        assert former_caution(str(caution)) == caution
