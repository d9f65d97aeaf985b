"""The workflow gives the numbers of `analyze`, and the same bytes wherever and whenever it runs."""

import socket
from datetime import date
from pathlib import Path

import pandas as pd

from casecohort_lib import analyze
from casecohort_lib.audit.parquet import read_table
from casecohort_lib.config.loading import load_config
from casecohort_lib.shipped import ROOT, SNAKEFILE
from tests.workflow.harness import CALIBRATION, CASECOHORT, SNAKEMAKE, Study


def test_bytes_do_not_depend_on_folder_hour_cores_or_hash_seed(tmp_path: Path) -> None:
    here = Study.new(tmp_path / "here", calibration=CALIBRATION)
    there = here.copy(tmp_path / "somewhere" / "else")
    here.spawn(*CASECOHORT, "run", "--cores", 1, PYTHONHASHSEED="1", TZ="UTC").done()
    arguments = ["--snakefile", SNAKEFILE, "--configfile", "config.yaml", "--cores", 4]
    there.spawn(*SNAKEMAKE, *arguments, PYTHONHASHSEED="2", TZ="NZST-12", LC_ALL="C").done()
    assert here.files() == there.files()
    for name in here.files():
        content = (here.results / name).read_bytes()
        assert str(tmp_path).encode() not in content, name
        assert date.today().isoformat().encode() not in content, name
    assert f" on {socket.gethostname()} in " in (here.results / "logs/casecohort.log").read_text()


def test_every_table_equals_that_of_analyze(tmp_path: Path) -> None:
    reference = ROOT / "tests" / "reference"
    keys = load_config(reference / "core.yaml")
    data, cases = reference / keys.pop("data"), keys.pop("analyses")
    scan = {"columns": ["X1", "X3", "X3_lost"], "batches": 2}
    analyses = {
        "rich_formula": cases["rich_formula"],
        "by_centre": {"by": "centre", "formula": "X2 + grade + X3_lost", "risk": None},
        "scan": {"formula": "exposure + X2", "scan": scan, "risk": None},
    }
    study = Study.new(tmp_path, **keys, data=str(data), analyses=analyses)
    study.run("--cores", 2).done()
    frame = pd.read_csv(data)
    for name, own in analyses.items():
        result = analyze(frame, **{**keys, **own})
        for path in (study.results / name).rglob("*.parquet"):
            table = path.relative_to(study.results / name).with_suffix("").as_posix()
            stored, expected = read_table(path).frame, result.table(table)
            expected = expected.reset_index(drop=True)  # people keep the frame's index
            if "analysis" in expected:
                expected["analysis"] = name
            pd.testing.assert_frame_equal(stored, expected, check_exact=True, obj=str(path))
    for table, owner in (("pooled", "by_centre"), ("scan", "scan")):
        assert set(pd.read_csv(study.results / f"{table}.csv")["analysis"]) == {owner}

    # Snakemake does not know of the markers' tables, but we do.
    before = study.files()
    (study.results / "scan" / "scan" / "markers-2.parquet").unlink()
    assert not study.snakemake().done().computed
    assert study.files() == before
