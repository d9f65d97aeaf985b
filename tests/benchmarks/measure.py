"""Runs a measurement as a process, and prints results beside their targets."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
DISAGREEMENTS = []


@dataclass
class Measured:
    seconds: float  # the median
    megabytes: float  # the process's peak
    whole: float  # the process from start to end
    answers: dict = field(default_factory=dict)

    def as_script(self):
        """The process as if it had done its work once: start-up, reading, and one run."""
        return replace(self, seconds=self.whole - sum(self.answers["seconds"]) + self.seconds)

    def __str__(self):
        return f"{self.seconds:8.3f} s {self.megabytes:6.0f} MB"


def process(command, folder=None, repeats=1, before=lambda: None):
    """Times the whole process, unless it prints timings of its own."""
    walls, peaks = [], []
    for _ in range(repeats):
        before()
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            start = time.perf_counter()
            child = subprocess.Popen(command, cwd=folder, stdout=output, stderr=errors)
            _, status, usage = os.wait4(child.pid, 0)
            walls.append(time.perf_counter() - start)
            peaks.append(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
            child.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if child.returncode:
                sys.exit(f"{command} failed:\n{errors.read()[-3000:]}")
            last = ["", *output.read().strip().splitlines()][-1]
    answers = json.loads(last) if last.startswith("{") else {}
    seconds = statistics.median(answers.get("seconds", walls))
    return Measured(seconds, max(peaks), statistics.median(walls), answers)


def task(name, **arguments):
    text = json.dumps(arguments, default=str)
    return process([sys.executable, "-m", "tests.benchmarks.tasks", name, text])


def workflow(folder, repeats):
    """`casecohort run` from nothing."""

    def clear():
        shutil.rmtree(folder / "results", ignore_errors=True)

    measured = process([BIN / "casecohort", "run", "--cores", "2"], folder, repeats, clear)
    measured.answers = task("stored", folder=folder / "results").answers
    return measured


def r_peer(name, package, file, repeats):
    """None if R or the package is not installed."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        return None
    return process(["Rscript", HERE / "peers.R", name, file, str(repeats)])


def show(label, measured, note=""):
    print(f"  {label:<52}{measured or '  skipped: not installed'}  {note}".rstrip(), flush=True)


def against(ratio, at_least=None, at_most=None):
    if at_least is None and at_most is None:
        return f"{ratio:.1f}×"
    met = ratio >= at_least if at_least else ratio <= at_most
    target = f"≥ {at_least}" if at_least else f"≤ {at_most}"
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


def show_peer(label, peer, ours, at_least=None, tolerance=1e-6):
    note = peer and (
        f"{against(peer.seconds / ours.seconds, at_least)}; {agreement(ours, peer, tolerance)}"
    )
    show(label, peer, note or "")
