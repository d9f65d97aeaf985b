"""Runs a measurement as a process, and prints results beside their targets."""

import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import psutil

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASE = "fbe95b8"
PYTHON = [sys.executable, "-P"]  # so that PYTHONPATH alone says whose code runs
CASECOHORT = [*PYTHON, "-c", "from casecohort_lib.cli import main; main()"]
DISAGREEMENTS = []


@dataclass
class Measured:
    seconds: float  # the median
    megabytes: float  # the peak, of all its processes together
    answers: dict = field(default_factory=dict)

    def __str__(self):
        return f"{self.seconds:8.3f} s {self.megabytes:6.0f} MB"


@cache
def release():
    """A temporary folder with the release's code, or None if git lacks it."""
    parts = ["casecohort_lib", "workflow", "config", "data"]
    try:
        archive = subprocess.run(
            ["git", "archive", RELEASE, *parts], cwd=ROOT, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["tar", "x", "-C", folder.name], input=archive.stdout, check=True)
    compileall.compile_dir(folder.name, quiet=1)
    return folder


def process(command, folder=None, repeats=1, before=lambda: None, code=ROOT):
    """Times the whole process, unless it prints timings of its own."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (code, ROOT)))}
    walls, peaks = [], []
    for _ in range(repeats):
        before()
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            start, ended = time.perf_counter(), threading.Event()
            child = subprocess.Popen(
                command, cwd=folder, env=environment, stdout=output, stderr=errors
            )
            threading.Thread(target=_watch, args=(child.pid, ended, peaks), daemon=True).start()
            _, status, usage = os.wait4(child.pid, 0)
            walls.append(time.perf_counter() - start)
            ended.set()
            peaks.append(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
            child.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if child.returncode:
                sys.exit(f"{command} failed:\n{errors.read()[-3000:]}")
            last = ["", *output.read().strip().splitlines()][-1]
    answers = json.loads(last) if last.startswith("{") else {}
    return Measured(statistics.median(answers.get("seconds", walls)), max(peaks), answers)


def _watch(pid, ended, peaks):
    """The sum over a process and its workers, which counts what they share more than once."""
    while not ended.wait(0.2):
        with suppress(psutil.Error):
            main = psutil.Process(pid)
            peaks.append(sum(p.memory_info().rss for p in (main, *main.children(True))) / 2**20)


def task(name, code=ROOT, **arguments):
    text = json.dumps(arguments, default=str)
    return process([*PYTHON, "-m", "tests.benchmarks.tasks", name, text], code=code)


def workflow(folder, repeats=1, cores=2, code=ROOT):
    """`casecohort run` from nothing."""

    def clear():
        shutil.rmtree(folder / "results", ignore_errors=True)

    measured = process([*CASECOHORT, "run", "--cores", str(cores)], folder, repeats, clear, code)
    measured.answers = task("stored", folder=folder / "results").answers
    return measured


def released(measure, *arguments, **keys):
    """The same measurement of the release, or None."""
    return release() and measure(*arguments, **keys, code=release().name)


def r_peer(name, package, file, repeats):
    """None if R or the package is not installed."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        return None
    return process(["Rscript", HERE / "peers.R", name, file, str(repeats), package])


def show(label, measured, note=""):
    print(
        f"  {label:<52}{measured or '  skipped: not installed, or not in git'}  {note}".rstrip(),
        flush=True,
    )


def against(ratio, at_least=None, at_most=None):
    if at_least is None and at_most is None:
        return f"{ratio:.1f}×"
    met = ratio >= at_least if at_least else ratio <= at_most
    target = f"≥ {at_least}" if at_least else f"≤ {at_most:g}"
    return f"{ratio:.2f}× (target {target}: {'met' if met else 'MISSED'})"


def agreement(ours, theirs, tolerance=1e-6):
    """The largest relative difference in the answers that both give. β is held against 0.01 too."""
    shared = (ours.answers.keys() & theirs.answers.keys()) - {"seconds"}
    worst = max(
        abs(one - other) / max(abs(other), 0.01 if key == "beta" else 0)
        for key in shared
        for one, other in zip(ours.answers[key], theirs.answers[key], strict=True)
    )
    if not worst <= tolerance:
        DISAGREEMENTS.append(worst)
    return f"{'agrees' if worst <= tolerance else 'DISAGREES'} to {worst:.0e}"


def under(measured, megabytes):
    """In MB of 2**20 bytes, against a limit in MB of a million."""
    met = measured.megabytes * 2**20 < megabytes * 1e6
    return f"under {megabytes / 1000:g} GB: {'met' if met else 'MISSED'}"


def show_peer(label, peer, ours, at_least=None, tolerance=1e-6):
    note = peer and (
        f"{against(peer.seconds / ours.seconds, at_least)}; {agreement(ours, peer, tolerance)}"
    )
    show(label, peer, note or "")
