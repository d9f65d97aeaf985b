"""Missing codes, limits, spreadsheet errors and absent rows: what is done, and what is counted."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from casecohort_lib import InputError, analyze
from casecohort_lib.config.resolving import resolve_study
from casecohort_lib.errors import Findings
from casecohort_lib.stages.validate import validate
from casecohort_lib.study.flow import BelowLimit, Blanked, FlowAbout
from casecohort_lib.study.intake.reading import Opener

KEYS = {"id": "id", "time": "time", "status": "status", "subcohort": "sub"}
KEYS |= {"formula": "crp + smoke", "categorical": ["smoke"]}


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """The first 200 of 400 people are sampled. 4 of them have a CRP of 9, and 7 the code 9."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(1)
    row = np.arange(400)
    frame = pd.DataFrame({"id": row + 1, "time": random.uniform(10, 20, 400).round(3)})
    frame["status"] = 1 * ((row < 200) & (row % 2 == 0))
    frame["sub"] = 1 * ((row < 150) | ((row < 200) & (row % 2 == 1)))
    frame["crp"] = np.where(row < 4, 9, random.uniform(1, 20, 400).round(3) + 0.0005)
    frame["smoke"] = np.where((row >= 193) & (row < 203), 9, row % 3 + 1)
    frame.to_csv("cohort.csv", index=False)
    return frame


def settings_for(**data):
    config = {**KEYS, "data": {"path": "cohort.csv", **data}}
    return resolve_study(config, "config.yaml").analyses["main"]


def read(**data):
    """What goes with the flow, how many have every covariate, and the warnings."""
    settings = settings_for(**data)
    findings = Findings()
    tables = validate(Opener.of_source(settings.source, "id"), findings, settings)
    complete = int(tables["cohort"].frame["complete"].sum())
    return tables["flow"].about(FlowAbout), complete, " ".join(map(str, findings.warnings))


SMOKE = Blanked(column="smoke", code="9", in_file=10, sampled=7)


def test_a_code_for_every_column_is_counted_and_doubted_among_measurements(frame):
    about, complete, said = read(missing_values=[9])
    assert about.blanked == [Blanked(column="crp", code="9", in_file=4, sampled=4), SMOKE]
    assert complete == 189
    assert "other values: 9 in 'crp' (4 values)." in said


@pytest.mark.parametrize("codes", [{"smoke": 9}, {"SMOKE": [9, "9.0"], "*": -99}])
@pytest.mark.parametrize("path", ["cohort.csv", "cohort.parquet"])
def test_a_code_for_one_column_leaves_the_others(frame, codes, path):
    frame.to_parquet("cohort.parquet")
    about, complete, said = read(path=path, missing_values=codes)
    assert (about.blanked, complete) == ([SMOKE], 193)
    assert "missing_values" not in said


def test_a_label_serves_as_a_code(frame):
    labels = {"smoke": {1: "Never", 2: "Former", 3: "Current", 9: "Refused"}}
    pyreadstat.write_dta(frame, "cohort.dta", variable_value_labels=labels)
    about, complete, _ = read(path="cohort.dta", missing_values={"smoke": "refused"})
    assert (about.blanked, complete) == ([SMOKE.model_copy(update={"code": "refused"})], 193)


def test_a_misspelt_column_is_refused(frame):
    with pytest.raises(InputError, match=r"missing_values names 'smoker'.*Did you mean 'smoke'"):
        read(missing_values={"smoker": 9})


@pytest.mark.parametrize("codes", [[], ["9"], {"smoke": ["9"], "*": ["-99"]}])
def test_the_manifest_has_the_codes_as_they_were_written(codes):
    assert settings_for(missing_values=codes).resolved["data"]["missing_values"] == codes


@pytest.mark.parametrize(("first", "lacking"), [(0, None), (5, "5 of the 200 sampled people")])
def test_a_joined_file_has_its_own_codes_and_need_hold_the_sample_alone(frame, first, lacking):
    frame.drop(columns="crp").to_csv("cohort.csv", index=False)
    lab = frame[["id", "crp"]].astype(object)
    lab.loc[10:12, "crp"] = "<0.5"
    lab.loc[20, "crp"] = -1
    lab[first:200].to_csv("lab.csv", index=False)
    entry = {"path": "lab.csv", "missing_values": {"crp": -1}, "below_limit": "half"}
    about, complete, said = read(join=[entry])
    assert about.blanked == [Blanked(column="crp", code="-1", in_file=1, sampled=1)]
    assert about.below_limit == [BelowLimit(column="crp", rule="half", in_file=3, sampled=3)]
    assert complete == 199 - first
    assert f"lab.csv has no row for {lacking}" in said if lacking else "no row" not in said


def test_a_spreadsheets_errors_are_missing_and_counted(frame):
    broken = frame.astype(object)
    broken.loc[10:14, "crp"] = ["#DIV/0!", "#VALUE!", "#NAME?", "#¡VALOR!", "Err:502"]
    broken.loc[20, "smoke"] = "#REF!"
    broken.to_csv("cohort.csv", index=False)
    counted = "such as #DIV/0!, in 5 cells of 'crp' and 1 cell of 'smoke'. They count as missing."
    _, complete, said = read()
    assert complete == 194
    assert counted in said
    assert counted in " ".join(analyze(pd.read_csv("cohort.csv"), **KEYS).warnings)
    about, complete, said = read(missing_values={"smoke": "#REF!"})
    assert (len(about.blanked), complete) == (1, 194)
    assert "of 'smoke'. They" not in said


def test_values_outside_the_sample_are_counted_where_table_one_uses_them(frame):
    frame["gl"] = frame["time"].astype(object)
    frame["crp"] = frame["crp"].astype(object)
    frame.loc[300:304, ["gl", "crp"]] = "<0.2"
    frame.loc[310:311, "gl"] = "#DIV/0!"
    frame.loc[320, "gl"] = -99
    frame.to_csv("cohort.csv", index=False)
    data = {"path": "cohort.csv", "below_limit": "half", "missing_values": {"gl": -99}}
    config = {**KEYS, "data": data, "describe": ["gl"]}
    settings = resolve_study(config, "config.yaml").analyses["main"]
    findings = Findings()
    tables = validate(Opener.of_source(settings.source, "id"), findings, settings)
    about = tables["flow"].about(FlowAbout)
    assert {each.column: each.unsampled for each in about.below_limit} == {"crp": 0, "gl": 5}
    assert about.spreadsheet_errors == {"gl": 2}
    assert about.blanked == [Blanked(column="gl", code="-99", in_file=1, sampled=0)]
    assert "'gl' has 5 values of 397 below a limit" in " ".join(map(str, findings.warnings))
