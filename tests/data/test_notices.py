"""What code can learn from the readers' and the formulas' notices without reading their words."""

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import CaseCohortWarning, analyze
from casecohort_lib.data import values
from casecohort_lib.data.columns import from_frame
from casecohort_lib.data.readers import read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula.learning import Learner
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.shipped import ROOT
from casecohort_lib.study.privacy import PrivateNames

GATE = PrivateNames(levels={"site": ["Rosehill"]})


def assert_hidden(notices):
    (notice,) = notices
    assert "'Rosehill'" in str(notice)
    assert str(GATE.shown(notice)) == str(notice).replace("Rosehill", "(small group 1)")


@pytest.mark.parametrize(
    "cells",
    [["Rosehill", "Rosehill", "rosehill", "town"], pd.Categorical(["Rosehill", "ROSEHILL"])],
    ids=["merged", "kept apart"],
)
def test_a_warning_of_spellings_can_hide_the_level(cells):
    findings = Findings()
    sheet = from_frame(pd.DataFrame({"site": cells}), ["site"], findings)
    values.labels(sheet.columns["site"], findings)
    assert_hidden(findings.warnings)


@pytest.mark.parametrize(
    ("formula", "codes", "levels"),
    [
        ("site", [1, 2, 1], ["Rosehill", "town", "city"]),  # nobody has it
        ("site", [1, 2, 1], ["city", "Rosehill", "town"]),  # it becomes the reference
        ("site", [0, 0, 0], ["Rosehill"]),  # everyone has it
        ("I(site == 'Rosehil')", [0, 1, 1], ["Rosehill", "town"]),  # it is suggested
        ("log(site)", [0, 1, 1], ["Rosehill", "town"]),  # an error that is wrapped
    ],
)
def test_a_notice_of_a_formula_can_hide_the_level(formula, codes, levels):
    findings = Findings()
    learner = Learner({"site": Category(np.array(codes), levels)}, findings, lambda *_: "")
    learner.factors(parse_formula(formula, "formula"), "formula")
    assert_hidden([*findings.warnings, *findings.problems])


def test_a_warning_of_weights_hides_a_small_stratum():
    frame = pd.read_csv(ROOT / "tests/reference/data/synthetic.csv")
    others = frame[frame["status"] == 0]
    small = [*others.index[others["subcohort"] == 1][:2], others.index[others["subcohort"] == 0][0]]
    frame["site"] = np.where(frame.index.isin(small), "Rosehill", "town")
    frame["w"] = len(frame) / frame["subcohort"].sum()
    frame.loc[frame["status"] == 1, "w"] = 1
    frame.loc[small, "w"] = 1
    with pytest.warns(CaseCohortWarning):
        result = analyze(
            frame,
            time="time",
            status="status",
            subcohort="subcohort",
            strata="site",
            weights={"column": "w"},
            formula="X2",
        )
    assert any("people in stratum '(small group 1)', far" in each for each in result.warnings)
    assert not any("Rosehill" in each for each in result.warnings)


def test_a_joined_file_is_told_of_its_own_settings(tmp_path):
    # The files' names look like settings, and must stay as they are.
    main, joined = tmp_path / "main.csv", tmp_path / "data.encoding"
    main.write_text("id,x\n1,2\n")
    joined.write_bytes(b"id,y\n1,\0\n")
    with pytest.raises(InputError, match=r"^data\.encoding is .* set data\.join\.encoding") as told:
        read_sheet(Source(str(main), join=(Source(str(joined)),)), ["y"], Findings(), "id")
    assert told.value.notice.kind == "needs_encoding"
