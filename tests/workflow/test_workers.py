"""`casecohort run` on several cores, and with many analyses."""

import os
import signal
import sys
import threading
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from tests.workflow import faults
from tests.workflow.faults import during
from tests.workflow.harness import STAGES, SUMMARIES, Study, cohort, jobs

KEPT = "still those of the last complete run"
MANY = {f"a{k}": {"formula": "x + z" if k % 2 else "m1", "risk": None} for k in range(9)}
SCAN = {"formula": "exposure + z", "scan": {"pattern": "m?", "batches": 3}, "risk": None}


def note_process(path: Path) -> None:
    with path.open("a") as notes:
        notes.write(f"{os.getpid()}\n")


def meet(path: Path) -> None:
    """Returns only once two processes have been here."""
    note_process(path)
    for _ in range(6000):
        if len(set(path.read_text().split())) > 1:
            return
        time.sleep(0.01)
    raise TimeoutError


def note_reads(path: Path) -> None:
    from casecohort_lib.data.readers.delimited import DelimitedReader

    read = DelimitedReader.read
    DelimitedReader.read = lambda *arguments: note_process(path) or read(*arguments)


def lead_a_group() -> None:
    os.setpgid(0, 0)


def signal_group(number: int) -> None:
    """As a terminal does."""
    os.killpg(0, number)


def kill_command() -> None:
    os.kill(os.getpgid(0), signal.SIGKILL)
    time.sleep(600)


def is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_scans_batches_run_side_by_side_and_give_the_same_bytes(tmp_path: Path) -> None:
    one, two = (Study.new(tmp_path / name, **SCAN) for name in ("one", "two"))
    one.run().done()
    two.run("--cores", 2, fault=during("scan_batch", partial(meet, tmp_path / "pids"))).done()
    assert one.files() == two.files()
    assert not any(is_alive(int(pid)) for pid in (tmp_path / "pids").read_text().split())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (faults.bug, "main/fit failed unexpectedly (ZeroDivisionError)"),
        (faults.kill, "main/fit could not finish: its process was ended"),
        (faults.fill_disk, "No space left on device"),
        (partial(signal_group, signal.SIGINT), "The run was interrupted"),
    ],
    ids=["bug", "killed", "full disk", "ctrl-c"],
)
def test_a_mishap_in_a_worker(study: Study, finished: Study, expected, fault, words) -> None:
    study.write_data(cohort(seed=2))
    mishap = faults.together(lead_a_group, during("fit", fault))
    study.run("--cores", 2, fault=mishap).refused(1, words, KEPT)
    assert study.files() == finished.files()
    assert "main/weigh" not in study.run("--cores", 2).done().computed
    assert study.files() == expected


def test_workers_end_with_a_killed_run(study: Study, expected: dict, tmp_path: Path) -> None:
    study.write_data(cohort(seed=2))
    kill = faults.together(partial(note_process, tmp_path / "pid"), kill_command)
    outcome = study.run("--cores", 3, fault=faults.together(lead_a_group, during("fit", kill)))
    assert outcome.status == -signal.SIGKILL
    worker, deadline = int((tmp_path / "pid").read_text()), time.monotonic() + 60
    while is_alive(worker):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    study.run().done()
    assert study.files() == expected


COUNTING_THREADS = """
import os, psutil
from casecohort_lib.cli import main
def note():
    with open("forks", "a") as notes:
        print(psutil.Process().num_threads(), file=notes)
os.register_at_fork(before=note)
main()
"""


def test_no_process_forks_while_it_has_another_thread(tmp_path: Path) -> None:
    study = Study.new(tmp_path)
    study.spawn(sys.executable, "-c", COUNTING_THREADS, "run", "--cores", 3).done()
    assert (tmp_path / "forks").read_text().split() == ["1", "1", "1"]


def start_a_thread(path: Path) -> None:
    note_process(path)
    threading.Thread(target=time.sleep, args=(600,), daemon=True).start()


def test_a_process_with_threads_runs_the_jobs_itself(tmp_path: Path) -> None:
    pids = tmp_path / "pids"
    threaded = faults.together(
        partial(start_a_thread, pids), during("fit", partial(note_process, pids))
    )
    Study.new(tmp_path).run("--cores", 2, fault=threaded).done()
    command, fitter = pids.read_text().split()
    assert command == fitter


def test_many_analyses_go_in_shares_and_read_their_file_once(tmp_path: Path) -> None:
    analyses = {**MANY, "scan": SCAN}
    study, plain = (Study.new(tmp_path / name, analyses=analyses) for name in ("run", "plain"))
    assert jobs(*STAGES, analysis="a8") < study.run("--cores", 2).done().computed
    assert "rule analyses" in (study.results / "logs/casecohort.log").read_text()
    plain.snakemake(fault=partial(note_reads, tmp_path / "reads")).done()
    assert len((tmp_path / "reads").read_text().split()) == 2  # the scan reads for itself
    assert study.files() == plain.files()

    study.configure(analyses={**analyses, "a3": {**MANY["a3"], "confidence": 0.9}})
    assert study.run().done().started == jobs("variance", "curves", analysis="a3") | SUMMARIES
    (study.results / "estimates.csv").unlink()
    assert not study.run().done().computed
    study.verify().done()

    before = study.files()
    study.configure(analyses={**analyses, "a5": {"formula": "absent", "risk": None}})
    study.run("--cores", 2).refused(2, "[a5] cohort.csv has no column 'absent'", KEPT)
    assert study.files() == before


def test_a_cluster_is_asked_for_memory_by_all_of_a_folders_parts(tmp_path: Path) -> None:
    study = Study.new(tmp_path, data="parts")
    (tmp_path / "parts").mkdir()
    for part in ("1.parquet", "2.parquet"):
        (tmp_path / "parts" / part).write_bytes(bytes(1_000_000))
    assert "mem_mb=860" in study.snakemake("--dry-run").done().output
