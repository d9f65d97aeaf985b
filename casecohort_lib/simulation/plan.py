"""What one `casecohort simulate` is to do, and where its files go."""

import shutil
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.folder import PRIVATE
from casecohort_lib.audit.software import check_code_unchanged, code_digest, versions
from casecohort_lib.errors import CaseCohortError, InputError
from casecohort_lib.simulation.scenarios import TRIALS, Scenario, choose

BATCHES = f"{PRIVATE}/batches"
MOST_BATCHES = 100_000
OUTPUTS = {
    "summary": "simulation.csv",
    "comparison": "comparison.csv",
    "failures": "failures.csv",
    "figure": "relative_efficiency.svg",
    "record": "simulation.json",
}


@dataclass(frozen=True)
class SimulationPlan:
    """The command's flags, and the software that they were given to: plain JSON values."""

    study: str
    n: int | None
    k: int | None
    p_y: float | None
    replicates: int
    seed: int
    batch_size: int
    software: str

    def check(self) -> None:
        """Raise InputError if a flag is out of range."""
        scenarios = self.scenarios
        if self.replicates < 2:
            raise InputError(f"--replicates: a variance needs 2 or more, not {self.replicates}.")
        if self.batch_size < 1:
            raise InputError(f"--batch-size: give 1 or more replicates, not {self.batch_size}.")
        if not 0 <= self.seed < 2**64:
            raise InputError(f"--seed: give a whole number from 0 to 2^64 - 1, not {self.seed}.")
        if len(scenarios) * self.replicates > MOST_BATCHES * self.batch_size:
            raise InputError(
                f"--replicates: that makes more than {MOST_BATCHES:,} batches. Raise --batch-size."
            )

    @property
    def scenarios(self) -> list[Scenario]:
        """The study's scenarios, as the flags alter them."""
        return choose(self.study, self.n, self.k, self.p_y)

    @property
    def outputs(self) -> dict[str, str]:
        """The files that this study writes. Trials measure no efficiency, so have no figure."""
        return {k: v for k, v in OUTPUTS.items() if k != "figure" or self.study not in TRIALS}

    def batches(self, scenario: Scenario) -> list[str]:
        """Paths in the results folder. Each spells out all that its content depends on."""
        folder = f"{BATCHES}/{self.software}/{self.seed}/{scenario.name}"
        return [
            f"{folder}/{first}-{min(first + self.batch_size, self.replicates)}.npz"
            for first in range(0, self.replicates, self.batch_size)
        ]

    def resume(self, results: Path) -> tuple[int, int]:
        """Delete damaged batches and other software's. Return how many are done, of how many."""
        for folder in (results / BATCHES).glob("*/"):
            if folder.name != self.software:
                shutil.rmtree(folder)
        paths = [results / name for each in self.scenarios for name in self.batches(each)]
        for path in paths:
            if not _intact(path):
                path.unlink(missing_ok=True)
        return sum(path.exists() for path in paths), len(paths)


def software_key() -> str:
    """Stands for the code and the libraries, so that batches of other software are not mixed in."""
    return fingerprint([code_digest(), versions(drawing=False)])[:16]


def check_software(planned: str) -> None:
    """A study takes hours, in which the code can be upgraded; a cluster's nodes can differ too."""
    check_code_unchanged()
    if software_key() != planned:
        raise CaseCohortError(
            "this job has other code or libraries than the study began with. Run again, with the "
            "same installation of casecohort on every machine."
        )


def _intact(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
