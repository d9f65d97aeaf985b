"""`casecohort simulate`, through Snakemake."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from casecohort_lib.cli.simulate import simulate
from casecohort_lib.errors import InputError
from casecohort_lib.simulation.batch import run_batch
from casecohort_lib.simulation.plan import BATCHES, OUTPUTS, Plan
from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.simulation.summary import summarise

COMMAND = [sys.executable, "-c", "from casecohort_lib.cli import main; main()", "simulate"]
FLAGS = ["--n", "330", "--k", "2", "--p-y", "0.02", "--replicates", "7", "--batch-size", "3"]


def run(results: Path, cores: int) -> subprocess.CompletedProcess[str]:
    command = [*COMMAND, *FLAGS, "--results", results, "--cores", str(cores)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr + (results / "logs" / "casecohort.log").read_text()
    return done


def test_a_study_resumes_to_the_same_bytes_whatever_its_batches_and_cores(tmp_path: Path) -> None:
    results = tmp_path / "my {results}"
    first = run(results, cores=2)
    scenario = Scenario("main", 330, 2, 0.02)
    in_one_batch = summarise(scenario, run_batch(1, scenario, range(7)))
    stored = pd.read_csv(results / "simulation.csv")
    numbers = ["value", "monte_carlo_error", "replicates", "failed"]
    pd.testing.assert_frame_equal(stored[numbers], in_one_batch[numbers], check_exact=True)
    failed = pd.read_csv(results / "failures.csv")["failed"].sum()
    assert failed > 1
    assert f"warning: {failed} analyses failed" in first.stderr

    contents = {name: (results / name).read_bytes() for name in OUTPUTS.values()}
    kept, lost, damaged = sorted(results.rglob("*.npz"))
    written = kept.stat().st_ino, kept.stat().st_size
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-100])
    (results / "simulation.csv").write_text("edited")
    assert "3 batches (1 done already)" in run(results, cores=1).stdout
    assert (kept.stat().st_ino, kept.stat().st_size) == written
    assert {name: (results / name).read_bytes() for name in OUTPUTS.values()} == contents


def test_batches_of_another_seed_or_of_other_software_are_not_used(tmp_path: Path) -> None:
    def plan(seed: int, software: str) -> Plan:
        return Plan("weak_proxy", 2000, 2, 0.05, 2, seed, 2, software)

    (scenario,) = plan(1, "old").scenarios
    run_batch(1, scenario, range(2)).save(tmp_path / plan(1, "old").batches(scenario)[0])
    assert plan(2, "old").resume(tmp_path) == (0, 1)
    assert plan(1, "old").resume(tmp_path) == (1, 1)
    assert plan(1, "new").resume(tmp_path) == (0, 1)
    assert not list((tmp_path / BATCHES).iterdir())


def test_a_file_of_the_users_is_not_overwritten(tmp_path: Path) -> None:
    (tmp_path / "simulation.csv").write_text("mine")
    with pytest.raises(InputError, match=r"did not write 'simulation\.csv'"):
        simulate(results=str(tmp_path))
    assert (tmp_path / "simulation.csv").read_text() == "mine"
