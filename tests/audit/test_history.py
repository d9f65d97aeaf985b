"""history/, and `casecohort diff`."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from casecohort_lib.audit.diff import differences
from casecohort_lib.audit.files import digest
from casecohort_lib.audit.stored import StoredResults
from tests.workflow.harness import Study, cohort


def test_each_replaced_run_is_kept_once_and_in_order(tmp_path: Path) -> None:
    study, runs = Study.new(tmp_path), []
    for confidence in (0.95, 0.9, 0.9, 0.95, 0.8):
        study.configure(confidence=confidence)
        study.run().done()
        runs.append(study.files())
        if len(runs) == 1:
            study.casecohort("diff").refused(2, "holds one run only")
    assert study.history() == ["0001", "0002", "0003"]
    for entry, files in zip(study.history(), (runs[0], runs[1], runs[3]), strict=True):
        kept = {path.name: digest(path) for path in (study.results / "history" / entry).iterdir()}
        assert kept == {name: sha256 for name, sha256 in files.items() if "/" not in name}
    assert "main.confidence: 0.95 -> 0.8" in study.casecohort("diff").done().output
    assert "0.9 -> 0.8" in study.casecohort("diff", "results/history/0002").done().output
    said = study.casecohort("diff", "results/history/0001", "results/history/0003").done().output
    assert said.count("no change") == 6


def test_diff_gives_counts_and_shifts_in_standard_errors(stored: Study) -> None:
    said = stored.casecohort("diff").done().output
    north = [frame.query("centre == 'north'") for frame in (cohort().head(200), cohort())]
    subjects, cases = [len(f) for f in north], [f["status"].sum() for f in north]
    assert "main north: subjects {} -> {}, cases {} -> {}".format(*subjects, *cases) in said
    old, new = (
        pd.read_csv(stored.results / name).iloc[0]
        for name in ("history/0001/estimates.csv", "estimates.csv")
    )
    shift = float(re.search(r"main log_hr x: .*\((\S+) SE;", said)[1])
    assert shift == pytest.approx((new.estimate - old.estimate) / old.std_error, rel=0.01)


def test_diff_shows_versions_lost_rows_and_shifts_without_an_error(stored: Study) -> None:
    old, new = StoredResults(stored.results), StoredResults(stored.results)
    new.manifest["versions"]["scipy"] = "999"
    tables = {run: {n: run.table(n) for n in ("estimates", "counts")} for run in (old, new)}
    before, after = tables[old]["estimates"], tables[new]["estimates"]
    before.frame, after.frame = before.frame.copy(), after.frame.query("term != 'z'")
    before.frame.loc[0, ["estimate", "std_error"]] = (7, np.nan)
    old.table, new.table = tables[old].get, tables[new].get
    found = differences(old, new)
    assert re.fullmatch(r"scipy: \S+ -> 999", *found["Versions"])
    assert re.match(r"main log_hr x: 7 -> \S+ \(no former SE", found["Estimates"][0])
    assert found["Estimates"][1].startswith("main log_hr z: removed")


def test_diff_does_not_trust_an_edited_table(stored: Study) -> None:
    shutil.copy(stored.results / "estimates.parquet", stored.results / "history" / "0001")
    stored.casecohort("diff").refused(2, "estimates.parquet is missing or was changed")
