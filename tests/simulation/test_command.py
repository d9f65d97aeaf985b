"""`casecohort simulate`, through Snakemake."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from casecohort_lib.cli.simulate import simulate
from casecohort_lib.errors import CaseCohortError, InputError
from casecohort_lib.simulation.batch import Batch, main, run_batch
from casecohort_lib.simulation.outputs import write_outputs
from casecohort_lib.simulation.plan import BATCHES, OUTPUTS, SimulationPlan, software_key
from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.simulation.summary import summarise
from tests.simulation.interrupting import interrupt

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


def test_ctrl_c_stops_a_study_quietly_and_keeps_its_finished_batches(tmp_path: Path) -> None:
    flags = [
        "--n",
        "2000",
        "--k",
        "2",
        "--p-y",
        "0.05",
        "--replicates",
        "600",
        "--batch-size",
        "20",
    ]
    command = [*COMMAND, *flags, "--cores", "2", "--results", tmp_path]

    def finished() -> list[Path]:
        return list(tmp_path.rglob("[0-9]*.npz"))

    status, printed = interrupt(command, lambda: len(finished()) > 2)
    assert status == 1
    assert "The study was interrupted" in printed
    assert "Traceback" not in printed
    done, total = SimulationPlan("main", 2000, 2, 0.05, 600, 1, 20, software_key()).resume(tmp_path)
    assert 0 < done < total
    assert not (tmp_path / "simulation.csv").exists()


def test_batches_of_another_seed_or_of_other_software_are_not_used(tmp_path: Path) -> None:
    def plan(seed: int, software: str) -> SimulationPlan:
        return SimulationPlan("weak_proxy", 2000, 2, 0.05, 2, seed, 2, software)

    (scenario,) = plan(1, "old").scenarios
    run_batch(1, scenario, range(2)).save(tmp_path / plan(1, "old").batches(scenario)[0])
    assert plan(2, "old").resume(tmp_path) == (0, 1)
    assert plan(1, "old").resume(tmp_path) == (1, 1)
    assert plan(1, "new").resume(tmp_path) == (0, 1)
    assert not list((tmp_path / BATCHES).iterdir())


def test_a_batch_is_not_written_by_other_software_than_the_studys(tmp_path: Path) -> None:
    output = tmp_path / "0-2.npz"
    job = ("1", "weak_proxy-n2000-k2-p0.05", "0", "2", str(output))
    with pytest.raises(SystemExit, match="other code or libraries"):
        main("other", *job)
    assert not output.exists()
    main(software_key(), *job)
    assert len(Batch.load([output]).results) == 2


def test_code_that_changes_in_a_study_stops_it(tmp_path: Path, monkeypatch) -> None:
    plan = SimulationPlan("weak_proxy", 2000, 2, 0.05, 2, 1, 2, software_key())
    (scenario,) = plan.scenarios
    batch = run_batch(1, scenario, range(2))
    batch.save(tmp_path / plan.batches(scenario)[0])

    def upgraded_meanwhile(*_: object) -> Batch:
        monkeypatch.setattr("casecohort_lib.audit.software._source_digest", lambda: "new")
        return batch

    monkeypatch.setattr("casecohort_lib.simulation.batch.run_batch", upgraded_meanwhile)
    with pytest.raises(SystemExit, match="code changed"):
        main(plan.software, "1", scenario.name, "0", "2", str(tmp_path / "late.npz"))
    with pytest.raises(CaseCohortError, match="code changed"):
        write_outputs(plan, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".casecohort"]


def test_a_file_of_the_users_is_not_overwritten(tmp_path: Path) -> None:
    (tmp_path / "simulation.csv").write_text("mine")
    with pytest.raises(InputError, match=r"did not write 'simulation\.csv'"):
        simulate(results=str(tmp_path))
    assert (tmp_path / "simulation.csv").read_text() == "mine"
