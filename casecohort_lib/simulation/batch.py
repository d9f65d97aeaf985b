"""Runs a batch of replicates. As a program: SOFTWARE SEED SCENARIO FIRST STOP OUTPUT.

Each batch is a process of its own, so this module imports little more than NumPy.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.audit.files import atomic, fingerprint
from casecohort_lib.errors import CaseCohortError, EstimationError
from casecohort_lib.simulation import studies
from casecohort_lib.simulation.extensions import extensions
from casecohort_lib.simulation.plan import check_software
from casecohort_lib.simulation.population import PARAMETERS
from casecohort_lib.simulation.scenarios import TRIALS, Scenario
from casecohort_lib.simulation.tally import Tally
from casecohort_lib.stats.arrays import Floats

STUDIES = {
    "main": studies.main,
    "weak_proxy": studies.weak_proxy,
    "poststratified": studies.poststratified,
    "missing": studies.missing,
    "extensions": extensions,
    "breslow": studies.breslow,
}


@dataclass(frozen=True)
class Batch:
    """What each method gave in each replicate."""

    methods: NDArray[np.str_]
    kept: Floats  # (methods, 2): the `missing` study's setting, else NaN
    truth: Floats  # (methods, parameters)
    relative_to: NDArray[np.str_]  # (methods,)
    results: Floats  # (replicates, methods, 3, parameters), as from `estimates`, or NaN
    failures: NDArray[np.str_]  # (replicates, methods): the reason, or ""

    def save(self, path: Path) -> None:
        """Write it whole or not at all, so that an interrupted study can resume."""
        with atomic(path) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **{f.name: getattr(self, f.name) for f in fields(self)})

    @classmethod
    def load(cls, paths: Sequence[Path]) -> "Batch":
        """One scenario's batches, end to end."""
        parts = []
        for path in paths:
            with np.load(path) as stored:
                parts.append(dict(stored))
        joined = {key: np.concatenate([p[key] for p in parts]) for key in ("results", "failures")}
        return cls(**(parts[0] | joined))


def stream(seed: int, scenario: Scenario, replicate: int) -> np.random.Generator:
    """A replicate has a random stream of its own, whichever batch or core it falls to."""
    return np.random.default_rng(int(fingerprint([seed, scenario.name, replicate]), 16))


def draw_replicate(seed: int, scenario: Scenario, replicate: int) -> list[studies.ComparedMethod]:
    """One replicate's data, as the methods that are to analyse it."""
    return STUDIES[scenario.study](scenario, stream(seed, scenario, replicate))


def run_tally(seed: int, scenario: Scenario, replicates: range) -> Tally:
    """Run these replicates of a study that calls `analyze`, and score them."""
    from casecohort_lib.simulation.trials import run_trials

    return run_trials(scenario, (stream(seed, scenario, replicate) for replicate in replicates))


def run_batch(seed: int, scenario: Scenario, replicates: range) -> Batch:
    """Run these replicates of a study that calls the engine. A failure is noted, not raised."""
    results, failures = [], []
    for replicate in replicates:
        methods = draw_replicate(seed, scenario, replicate)
        result = np.full((len(methods), 3, len(PARAMETERS)), np.nan)
        failure = [""] * len(methods)
        done: dict[object, Floats] = {}
        for at, method in enumerate(methods):
            key = (method.analysis, method.naive)
            try:
                if key not in done:
                    done[key] = method.analysis().estimates(method.naive)
                result[at, :, : done[key].shape[1]] = done[key]
            except EstimationError as error:
                failure[at] = str(error)
            except np.linalg.LinAlgError:
                failure[at] = "a matrix is singular"
        results.append(result)
        failures.append(failure)
    return Batch(
        methods=np.array([method.name for method in methods]),
        kept=np.array([method.kept or (np.nan, np.nan) for method in methods]),
        truth=np.array([method.cohort.truth for method in methods]),
        relative_to=np.array([method.relative_to for method in methods]),
        results=np.array(results),
        failures=np.array(failures),
    )


def main(software: str, seed: str, scenario: str, first: str, stop: str, output: str) -> None:
    """Run the replicates from `first` up to `stop`, and save them as `output`."""
    try:
        check_software(software)
        setting = Scenario.named(scenario)
        run = run_tally if setting.study in TRIALS else run_batch
        batch = run(int(seed), setting, range(int(first), int(stop)))
        check_software(software)
    except CaseCohortError as error:
        sys.exit(f"error: {error}")
    batch.save(Path(output))


if __name__ == "__main__":
    main(*sys.argv[1:])
