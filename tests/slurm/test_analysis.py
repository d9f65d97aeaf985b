"""Analyses on a real Slurm: `make test-slurm`."""

import shutil
import subprocess
from pathlib import Path

import pytest

from casecohort_lib.shipped import ROOT, WORKFLOW
from tests.workflow.harness import CALIBRATION, CASECOHORT, SNAKEMAKE, Study, cohort

pytestmark = pytest.mark.slurm

RUN = [*CASECOHORT, "run", "--profile", "slurm"]


def jobs() -> dict[str, tuple[str, int]]:
    """Each job's state, and the megabytes that it asked for."""
    listing = ["squeue", "--noheader", "--noconvert", "--states", "all", "--format", "%i %T %m"]
    rows = map(str.split, subprocess.check_output(listing, text=True).splitlines())
    return {number: (state, int(memory.removesuffix("M"))) for number, state, memory in rows}


def since(before: dict[str, tuple[str, int]]) -> list[tuple[str, int]]:
    return sorted(job for number, job in jobs().items() if number not in before)


def test_each_analysis_is_one_job_sized_to_its_data_and_gives_the_local_bytes(tmp_path: Path):
    # These names go through sbatch and two shells.
    analyses = {"small": {}, "large (âge 40+)": {"data": "large.csv"}}
    cluster = Study.new(tmp_path / "l'étude {1}", calibration=CALIBRATION, analyses=analyses)
    large = cluster.path / "large.csv"
    cohort(2000).assign(remark="x" * 10_000).to_csv(large, index=False)
    local = cluster.copy(tmp_path / "local")
    before = jobs()
    local.spawn(*CASECOHORT, "run").done()
    assert not since(before)
    outcome = cluster.spawn(*RUN)
    assert outcome.status == 0, (cluster.results / "logs" / "casecohort.log").read_text()
    assert cluster.files() == local.files()
    (state, less), (other_state, more) = since(before)
    assert state == other_state == "COMPLETED"
    assert more / less == pytest.approx(1 + 8 * large.stat().st_size / 800e6, rel=0.01)


def test_a_scan_under_plain_snakemake_has_a_job_for_each_batch(tmp_path: Path) -> None:
    scan = {"pattern": "m*", "batches": 2}
    cluster = Study.new(tmp_path / "cluster", formula="exposure + z", scan=scan, risk=None)
    local = cluster.copy(tmp_path / "local")
    local.spawn(*CASECOHORT, "run").done()
    before = jobs()
    arguments = ["--snakefile", ROOT / "Snakefile", "--configfile", "config.yaml"]
    cluster.spawn(*SNAKEMAKE, *arguments, "--profile", WORKFLOW / "profiles" / "slurm").done()
    assert len(since(before)) == 4  # the sample, two batches, and their gathering
    assert cluster.files() == local.files()


def test_a_remote_job_is_retried_with_more_memory_and_its_error_leaves_the_results(
    tmp_path: Path,
) -> None:
    study = Study.new(tmp_path)
    study.run().done()
    files, before = study.files(), jobs()
    study.write_data(cohort().assign(z=1))
    profile = shutil.copytree(WORKFLOW / "profiles" / "slurm", tmp_path / "retrying")
    (settings,) = profile.iterdir()
    settings.write_text(settings.read_text() + "retries: 1\n")
    outcome = study.spawn(*RUN[:-1], profile)
    outcome.refused(2, "error: ", "'z'", "still those of the last complete run")
    (state, first), (other_state, second) = since(before)
    assert state == other_state == "FAILED"
    assert second == 2 * first
    assert study.files() == files
