"""The table in docs/reruns.md, row by row."""

import json
import os
import re
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from casecohort_lib.shipped import ROOT
from tests.workflow import faults
from tests.workflow.harness import CALIBRATION, STAGES, SUMMARIES, Study, cohort, jobs

EVERYTHING = jobs(*STAGES) | SUMMARIES
RISKS = jobs("variance", "curves") | SUMMARIES


def reasons(study: Study, **how) -> dict[str, str]:
    """What --dry-run says of each step."""
    lines = study.run("--dry-run", **how).done().output.splitlines()[1:]
    return dict(re.split(r"  +", line.strip(), maxsplit=1) for line in lines)


def test_each_row_of_the_table_names_a_test() -> None:
    page = (ROOT / "docs" / "reruns.md").read_text(encoding="utf-8")
    table = page.split("| Test |\n")[1].split("\n\n")[0]
    named = {row.split("|")[-2].strip(" `") for row in table.splitlines()[1:]}
    assert named and named <= set(globals())


def test_touched_files(study: Study, run) -> None:
    for age, path in enumerate(sorted(study.path.rglob("*"), reverse=True)):
        os.utime(path, (2e9 - 1000 * age,) * 2)
    shutil.rmtree(study.path / ".snakemake", ignore_errors=True)
    with (study.path / "config.yaml").open("a") as config:
        config.write("# A comment, and a default spelled out.\nties: breslow\n")
    outcome = run().done()
    assert "Nothing to" in outcome.output
    assert not outcome.started and not study.history()


def test_new_data(study: Study, run, expected: dict) -> None:
    study.write_data(cohort(seed=2))
    os.utime(study.path / "cohort.csv", (1, 1))  # older than the results, as after `cp -p`
    assert reasons(study)["main/validate"] == "the content of cohort.csv changed"
    assert run().done().computed == EVERYTHING
    assert study.files() == expected


def test_unused_column(study: Study) -> None:
    study.write_data(cohort().assign(remark="fine"))
    assert study.run().done().computed == {"main/validate", "report"}


def test_moved_data(study: Study) -> None:
    (study.path / "release").mkdir()
    (study.path / "cohort.csv").rename(study.path / "release" / "cohort.csv")
    assert not study.run("--data", "release/cohort.csv").done().computed
    assert "release/cohort.csv" in (study.results / "manifest.json").read_text()


def test_risks_and_confidence(study: Study, run) -> None:
    profiles = {"low": {"x": 0, "z": 0}, "high": {"x": 1, "z": 1}}
    study.configure(risk={"intervals": [[0, 4]], "profiles": profiles}, confidence=0.9)
    before, said = study.files(), reasons(study)
    assert said["main/variance"] == (
        "the setting 'risk.intervals', 'risk.profiles' and 'confidence' changed"
    )
    assert set(said) == RISKS | {"publish"} and study.files() == before
    assert run().done().computed == RISKS
    assert "high" in (study.results / "estimates.csv").read_text()


def test_calibration(study: Study) -> None:
    study.configure(calibration=CALIBRATION)
    study.run().done()
    risk = {"intervals": [[0, 4]]}
    study.configure(calibration=CALIBRATION, risk=risk)
    computed = study.snakemake().done().computed
    assert jobs("auxiliaries", "calibrate", "fit") <= computed
    assert not jobs("validate", "weigh", "impute") & computed


def test_model_settings(study: Study) -> None:
    study.configure(ties="efron")
    assert jobs("fit") <= study.run().done().computed <= EVERYTHING - jobs("validate", "weigh")
    study.configure(ties="efron", sampling="bernoulli")
    assert next(iter(reasons(study))) == "main/weigh"
    study.configure(ties="efron", formula="x")
    assert reasons(study)["main/validate"] == "the setting 'formula' changed"


def test_analyses_added_and_removed(study: Study, run, finished: Study) -> None:
    study.configure(analyses={"main": {}, "crude": {"formula": "x"}})
    assert run().done().computed == jobs(*STAGES, analysis="crude") | SUMMARIES
    assert set(pd.read_csv(study.results / "estimates.csv")["analysis"]) == {"main", "crude"}
    study.configure()
    assert run().done().computed == SUMMARIES
    assert study.files() == finished.files() and not (study.results / "crude").exists()
    kept = {path.name for path in (study.results / ".casecohort" / "objects").iterdir()}
    assert kept <= set(finished.files().values())  # no person-level data lingers


def test_new_code(study: Study, tmp_path: Path) -> None:
    fault = partial(faults.code_in, tmp_path / "other code")
    assert reasons(study, fault=fault)["main/fit"] == "casecohort's code changed"
    assert study.run(fault=fault).done().computed == EVERYTHING


def test_new_dependency(study: Study) -> None:
    drawing, numerical = (partial(faults.upgrade, name) for name in ("matplotlib", "scipy"))
    assert set(reasons(study, fault=drawing)) == {"report", "publish"}
    assert reasons(study, fault=numerical)["main/fit"] == "the version of scipy changed"
    assert study.snakemake(fault=numerical).done().computed == EVERYTHING


def test_deleted_artifacts(study: Study, run, finished: Study) -> None:
    for name in ("main/cohort.parquet", "main/solvers.parquet", "estimates.csv", "manifest.json"):
        (study.results / name).unlink()
    assert reasons(study)["main/validate"].startswith("main/cohort.parquet is missing")
    assert not run().done().computed
    assert study.files() == finished.files() and not study.history()


def test_edited_artifacts(study: Study, run, finished: Study) -> None:
    table = study.results / "main" / "coefficients.parquet"
    table.unlink()  # as in a folder that was not copied, it shares its file with the private copy
    table.hardlink_to(
        study.results / ".casecohort/objects" / finished.files()[f"main/{table.name}"]
    )
    for path in (table, study.results / "estimates.csv", study.results / "manifest.json"):
        with path.open("r+b") as file:
            file.write(b"my notes")
    outcome = run().done()
    assert outcome.computed == {"main/fit"}
    assert study.files() == finished.files() and study.history() == ["set-aside"]
    for name in ("main/coefficients-1.parquet", "estimates-1.csv", "manifest-1.json"):
        assert (study.results / "history/set-aside" / name).read_bytes().startswith(b"my notes")
        assert f"is kept as history/set-aside/{name}" in outcome.output
    study.verify().done()


@pytest.mark.parametrize("damage", ["lost", "garbled"])
def test_private_folder(study: Study, finished: Study, damage: str) -> None:
    private = study.results / ".casecohort"
    if damage == "lost":
        shutil.rmtree(private)
    else:
        for path in (private / "owned.json", private / "published.json"):
            path.write_text("7")
        for path in (private / "records").iterdir():
            path.write_text(json.dumps({**json.loads(path.read_text()), "warnings": ["made up"]}))
    # Even now, a failure must not cost the results.
    study.run(fault=faults.during("fit", faults.bug)).refused(1)
    assert study.files() == finished.files()
    assert study.snakemake().done().computed == EVERYTHING - jobs("validate", "weigh")
    assert study.files() == finished.files() and not study.history()
