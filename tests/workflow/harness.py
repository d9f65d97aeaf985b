"""A tiny study, and the real commands run on it.

Imports are most of a run's cost, so each command gets a process forked from one that has made
them. A `fault` is called in that process before the command, to arrange a kill, say.
"""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from casecohort_lib.audit.files import digest
from casecohort_lib.shipped import ROOT

CONFIG = {
    "data": "cohort.csv",
    "id": "id",
    "time": "time",
    "status": "status",
    "subcohort": "subcohort",
    "strata": "centre",
    "formula": "x + z",
    "risk": {"intervals": [[0, 5]], "profiles": {"low": {"x": 0, "z": 0}}},
}
CALIBRATION = {"impute": {"x": "proxy + z"}}
STAGES = ["validate", "weigh", "fit", "influence", "variance", "curves", "describe", "diagnose"]
SUMMARIES = {"collect", "report"}
CASECOHORT = [sys.executable, "-c", "from casecohort_lib.cli import main; main()"]
SNAKEMAKE = [sys.executable, "-m", "snakemake"]

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.workflow.preload"])
Fault = Callable[[], object]


def jobs(*stages: str, analysis: str = "main") -> set[str]:
    return {f"{analysis}/{stage}" for stage in stages}


def cohort(size: int = 240, seed: int = 1) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    x, z = random.normal(size=size), random.integers(2, size=size)
    time = random.exponential(25 * np.exp(-0.5 * x - 0.4 * z))
    case, member = time < 8, random.random(size) < 0.4
    columns = {
        "id": np.arange(1, size + 1),
        "time": np.minimum(time, 8) + 0.01,
        "status": case.astype(int),
        "subcohort": member.astype(int),
        "centre": random.choice(["north", "south"], size),
        "z": z,
        "proxy": x + random.normal(scale=0.5, size=size),
    }
    costly = {"x": x, **{f"m{k}": random.normal(size=size) for k in (1, 2, 3)}}
    columns |= {name: np.where(case | member, values, np.nan) for name, values in costly.items()}
    return pd.DataFrame(columns).round(3)


@dataclass(frozen=True)
class Outcome:
    status: int
    output: str  # both streams
    computed: set[str]  # the jobs that did more than keep their former outputs
    started: set[str]

    def done(self) -> "Outcome":
        assert self.status == 0, self.output
        return self

    def refused(self, status: int, *words: str) -> "Outcome":
        assert self.status == status, self.output
        assert all(word in self.output for word in words), self.output
        assert "Traceback" not in self.output, self.output
        return self


class Study:
    def __init__(self, path: Path, results: str = "results") -> None:
        self.path, self.results = path, path / results

    @classmethod
    def new(cls, path: Path, **keys: object) -> "Study":
        path.mkdir(parents=True, exist_ok=True)
        study = cls(path, str(keys.get("results", "results")))
        study.write_data(cohort())
        study.configure(**keys)
        return study

    def copy(self, path: Path) -> "Study":
        shutil.copytree(self.path, path, symlinks=True)
        return Study(path, str(self.results.relative_to(self.path)))

    def configure(self, **keys: object) -> None:
        """The config is CONFIG with these keys, whatever it was before."""
        text = yaml.safe_dump({**CONFIG, **keys}, sort_keys=False)
        (self.path / "config.yaml").write_text(text, encoding="utf-8")

    def write_data(self, frame: pd.DataFrame) -> None:
        frame.to_csv(self.path / "cohort.csv", index=False)

    def files(self) -> dict[str, str | None]:
        """The digest of each result, without history, logs and the private folder."""
        names = (path.relative_to(self.results) for path in self.results.rglob("*"))
        return {
            name.as_posix(): digest(self.results / name)
            for name in names
            if name.parts[0] not in (".casecohort", "history", "logs")
            and (self.results / name).is_file()
        }

    def history(self) -> list[str]:
        return sorted(path.name for path in self.results.glob("history/*"))

    def casecohort(self, *arguments: object, fault: Fault | None = None) -> Outcome:
        return self._watch(partial(self._fork, "casecohort", arguments, fault))

    def run(self, *arguments: object, fault: Fault | None = None) -> Outcome:
        return self.casecohort("run", "--cores", 1, *arguments, fault=fault)

    def bare_snakemake(self, *arguments: object, fault: Fault | None = None) -> Outcome:
        return self._watch(partial(self._fork, "snakemake", (*arguments, "--cores", 1), fault))

    def snakemake(self, *arguments: object, fault: Fault | None = None) -> Outcome:
        shared = ["--snakefile", ROOT / "Snakefile", "--configfile", "config.yaml"]
        return self.bare_snakemake(*arguments, *shared, fault=fault)

    def verify(self) -> Outcome:
        return self.casecohort("verify", self.results)

    def spawn(self, *command: object, **environment: str) -> Outcome:
        """In a new interpreter, with nothing arranged."""

        def start(output: Path) -> int:
            with output.open("w") as file:
                return subprocess.call(
                    list(map(str, command)),
                    cwd=self.path,
                    env={**os.environ, **environment},
                    stdout=file,
                    stderr=file,
                    timeout=900,
                )

        return self._watch(start)

    def _fork(self, command: str, arguments: tuple, fault: Fault | None, output: Path) -> int:
        line = [command, *map(str, arguments)]
        process = _FORKS.Process(target=_child, args=(self.path, line, fault, output))
        process.start()
        process.join(600)
        status = process.exitcode
        process.kill()
        assert status is not None, f"It hangs:\n{output.read_text()}"
        return status

    def _watch(self, start: Callable[[Path], int]) -> Outcome:
        """Each job's log says whether it computed."""
        logs = self.results / ".casecohort" / "logs"
        for log in logs.rglob("*.log"):
            log.unlink()
        with tempfile.NamedTemporaryFile() as output:
            status = start(Path(output.name))
            text = output.read().decode(errors="replace")
        lines = [log.read_text().strip().rpartition(": ") for log in logs.rglob("*.log")]
        started = {job for job, _, how in lines if how in ("computed", "kept")}
        return Outcome(status, text, {job for job, _, how in lines if how == "computed"}, started)


def _child(folder: Path, line: list[str], fault: Fault | None, output: Path) -> None:
    from tests.workflow import preload

    os.chdir(folder)
    with output.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    sys.argv = line
    signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in a background job
    if fault is not None:
        fault()
    preload.COMMANDS[line[0]]()
