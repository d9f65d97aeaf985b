"""What `casecohort run` prints."""

import sys
from pathlib import Path

import pytest

from casecohort_lib.cli.console import say
from tests.workflow.harness import Study, cohort


def test_progress_then_counts_warnings_and_estimates(tmp_path: Path) -> None:
    study = Study.new(tmp_path, risk={"intervals": [[0, 50]], "profiles": {"a": {"x": 0, "z": 0}}})
    said = study.run().done().output
    places = [said.index(w) for w in ("Running: ", "subjects", "hazard ratio", "pure risk")]
    assert places == sorted(places) and "warning" in said.lower()
    log = (study.results / "logs" / "casecohort.log").read_text()
    assert "Building DAG" in log and "DAG" not in said and "rule " not in said
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "cohort.csv",
        "config.yaml",
        "results",
    ]

    # With nothing to do, the answer comes without the heavy imports.
    command = [sys.executable, "-X", "importtime", "-c", "import casecohort_lib.cli as c; c.main()"]
    again = study.spawn(*command, "run").done().output
    assert "Nothing to do" in again and "hazard ratio" in again
    imported = {line.split("|")[-1].strip() for line in again.splitlines()}
    assert "yaml" in imported and not imported & {"pandas", "numpy", "snakemake"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"statu": "status"}, ["unknown key 'statu'", "Did you mean 'status'?"]),
        ({"data": "absent.csv"}, ["absent.csv: there is no such file"]),
        ({"formula": "x + z + twice"}, ["twice"]),
        ({"formula": "x + z + outcome"}, ["outcome"]),
        ({"calibration": {"auxiliaries": ["outside"]}}, ["calibration", "outside"]),
    ],
    ids=["config", "path", "collinear", "separation", "calibration"],
)
def test_a_fault_of_the_input_is_named_and_gives_no_number(tmp_path, keys, words) -> None:
    study = Study.new(tmp_path, **keys, risk=None)
    frame = cohort()
    outside = frame["x"].isna().astype(int)
    study.write_data(frame.assign(twice=2 * frame["z"], outcome=frame["status"], outside=outside))
    assert "95% interval" not in study.run().refused(2, "error: ", *words).output
    assert not (study.results / "estimates.csv").exists()


def test_a_fault_that_analyses_share_is_said_once(tmp_path: Path) -> None:
    study = Study.new(tmp_path, time="absent", analyses={"a": {}, "b": {}})
    said = study.run("--cores", 2).refused(2, "[a, b] ").output
    assert said.count("'absent'") == 1


def test_bad_arguments_create_nothing(tmp_path: Path) -> None:
    Study(tmp_path).run().refused(2, "There is no config/config.yaml here", "casecohort init")
    study = Study.new(tmp_path)
    study.run("--profile", "absent").refused(2, "there is no profile 'absent'")
    study.run("--results", "cohort.csv").refused(2, "cannot write results here")
    assert "main/fit        it has not been run yet" in study.run("--dry-run").done().output
    assert not study.results.exists()


def test_a_users_text_cannot_control_the_terminal(capsys: pytest.CaptureFixture) -> None:
    say("[red]level\x1b[2J")
    assert capsys.readouterr().out == "[red]level?[2J\n"
