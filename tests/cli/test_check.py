import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import casecohort_lib
from casecohort_lib.cli import app, main
from tests.stages.studies import data

CONFIG = """
data: cohort.csv
id: id
entry: age_in
time: age_out
status: status
subcohort: subcohort
formula: X1 + X3 + log(crp) + grade
categorical: {grade: [low, mid, high]}
calibration:
  impute: {X1: X1_proxy, X3: X3_proxy, crp: W, grade: W}
risk:
  intervals: [[50, 60], [50, 120]]
  profiles:
    a: {X1: 0, X3: 0, crp: 1, grade: low}
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    def command(frame, config):
        frame.to_csv(tmp_path / "cohort.csv", index=False)
        (tmp_path / "config.yaml").write_text(config)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["casecohort", "check"])
        with pytest.raises(SystemExit) as ended:
            main()
        assert sorted(path.name for path in tmp_path.iterdir()) == ["cohort.csv", "config.yaml"]
        return ended.value.code, "".join(capsys.readouterr())

    return command


def test_sound_data_passes_with_its_counts_and_warnings(check):
    status, said = check(data(), CONFIG)
    assert status == 0
    assert "4,000 subjects" in said and "(50, 120] reaches beyond follow-up" in said


def test_every_problem_is_reported_in_one_pass(check):
    frame = data().astype({"X1": object})
    sampled = frame.index[frame.subcohort == 1]
    frame.loc[1, "id"] = 1
    frame.loc[2, "age_out"] = 3
    frame.loc[3, "status"] = np.nan
    frame.loc[4, "X1_proxy"] = np.nan
    frame.loc[sampled[0], "X1"] = "<0.2"
    frame.loc[sampled[1], "X3"] = np.inf
    frame.loc[sampled[2], "crp"] = 0
    frame.loc[sampled[3], "grade"] = "severe"
    config = CONFIG.replace("[50, 120]", "[0, 8]") + "    b: {X1: 0, X3: 0, grade: low}\n"
    config += "    c: {X1: 0, X3: 0, crp: 1, grade: top}\nbaseline_strata: nowhere\n"
    status, said = check(frame, config)
    assert status == 2
    lines = said.splitlines()
    for words in [
        ("cohort.csv", "'id'", "duplicate", "rows 2 and 3"),
        ("'age_out'", "exit before entry", "row 4"),
        ("'status'", "1 missing value", "row 5"),
        ("'X1_proxy'", "predictor", "row 6"),
        ("'X1'", "<0.2", f"row {sampled[0] + 2}"),
        ("'X3'", "infinite", f"row {sampled[1] + 2}"),
        ("'crp'", "log of zero", f"row {sampled[2] + 2}"),
        ("'grade'", "severe", f"row {sampled[3] + 2}"),
        ("(0, 8] has no events",),
        ("'b'", "'crp' is missing"),
        ("'c'", "'top' is an unknown level"),
        ("no column 'nowhere'",),
    ]:
        assert any(all(word in line for word in words) for line in lines), (words, said)


@pytest.mark.parametrize(
    "column", ["id", "age_in", "age_out", "status", "subcohort", "crp", "grade", "W"]
)
def test_an_absent_column_is_one_problem(check, column):
    status, said = check(data().drop(columns=column), CONFIG)
    assert status == 2 and f"no column {column!r}" in said
    assert ("2 problems" if column == "grade" else "1 problem found") in said


def test_the_version():
    said = CliRunner().invoke(app, ["--version"])
    assert (said.exit_code, said.output) == (0, f"casecohort {casecohort_lib.__version__}\n")


def test_each_missing_code_is_counted_in_each_column(check):
    frame = data()
    frame.loc[frame.index[frame.subcohort == 1][:3], ["X1", "X3"]] = [[-99, -99], [-99, 1], [0, 77]]
    codes = 'data: {path: cohort.csv, missing_values: {"*": -99, X3: [77, 88]}}'
    status, said = check(frame, CONFIG.replace("data: cohort.csv", codes))
    assert status == 0
    assert "The missing code '-99' blanks 2 values of 'X1' and 1 value of 'X3'." in said
    assert "The missing code '77' blanks 1 value of 'X3'." in said
    assert "The missing code '88' blanks nothing" in said


def test_a_missing_code_is_reported_once_for_all_analyses(check):
    config = CONFIG.replace("data: cohort.csv", "data: {path: cohort.csv, missing_values: [-99]}")
    status, said = check(data(), config + "analyses: {one: {}, two: {formula: X1}}\n")
    assert status == 0
    assert said.count("The missing code '-99'") == 1
