"""A simulation on a real Slurm: `make test-slurm`."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

from casecohort_lib.simulation.plan import OUTPUTS
from casecohort_lib.simulation.scenarios import Scenario
from tests.simulation.interrupting import interrupt

pytestmark = pytest.mark.slurm

COMMAND = [sys.executable, "-c", "from casecohort_lib.cli import main; main()", "simulate"]
FLAGS = ["--n", "3000", "--k", "2", "--p-y", "0.05", "--replicates", "12"]


def jobs() -> set[str]:
    listing = ["squeue", "--noheader", "--states", "all", "--format", "%i %T %m %l"]
    return set(subprocess.check_output(listing, text=True).splitlines())


def test_batches_run_as_slurm_jobs_and_give_the_local_results(tmp_path: Path) -> None:
    # The path goes through sbatch and two shells.
    local, cluster = tmp_path / "local", tmp_path / "on the cluster"
    before = jobs()
    subprocess.run([*COMMAND, *FLAGS, "--results", local], check=True, timeout=300)
    assert jobs() == before

    remote = ["--results", cluster, "--profile", "slurm", "--batch-size", "6"]
    run = subprocess.run([*COMMAND, *FLAGS, *remote], timeout=600)
    assert run.returncode == 0, (cluster / "logs" / "casecohort.log").read_text()

    scenario = Scenario("main", 3000, 2, 0.05)
    expected = ["COMPLETED", f"{scenario.megabytes}M", f"{scenario.minutes(6)}:00"]
    assert [job.split()[1:] for job in jobs() - before] == [expected] * 2
    for name in OUTPUTS.values():
        assert (cluster / name).read_bytes() == (local / name).read_bytes(), name


def test_ctrl_c_cancels_the_submitted_jobs(tmp_path: Path) -> None:
    before = {job.split()[0] for job in jobs()}

    def states() -> list[str]:
        return [job.split()[1] for job in jobs() if job.split()[0] not in before]

    # Three long jobs for two processors, so that one is still waiting.
    flags = [*FLAGS[:-1], "60000", "--batch-size", "20000", "--profile", "slurm"]
    status, printed = interrupt(
        [*COMMAND, *flags, "--results", tmp_path],
        lambda: sorted(states()) == ["PENDING", "RUNNING", "RUNNING"],
    )
    assert status == 1
    assert "The study was interrupted" in printed
    assert "Traceback" not in printed
    for _ in range(120):
        if "COMPLETING" in states():
            time.sleep(0.5)
    assert states() == ["CANCELLED"] * 3
