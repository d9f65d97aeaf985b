"""What the trials scored in each replicate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.audit.files import atomic
from casecohort_lib.stats.arrays import Floats

Scores = Mapping[tuple[str, str], tuple[float, float]]
"""For each parameter and statistic: a sum, and the number of values in it."""


@dataclass(frozen=True)
class TrialOutcome:
    """What one trial scored in one replicate, or why it gave no result."""

    method: str
    scores: Scores
    failure: str = ""


@dataclass(frozen=True)
class Tally:
    """The outcomes of many replicates, as arrays."""

    methods: NDArray[np.str_]
    failures: NDArray[np.str_]  # (replicates, methods): the reason, or ""
    cells: NDArray[np.str_]  # (cells, 3): the method, parameter and statistic
    scores: Floats  # (replicates, cells, 2): sums and their counts, both 0 after a failure

    @classmethod
    def of(cls, replicates: Sequence[Sequence[TrialOutcome]]) -> "Tally":
        """From each replicate's outcomes, which are of the same trials in the same order."""
        scored = [
            {
                (each.method, *cell): score
                for each in outcomes
                for cell, score in each.scores.items()
            }
            for outcomes in replicates
        ]
        cells = list(dict.fromkeys(cell for scores in scored for cell in scores))
        table = np.array([[scores.get(cell, (0, 0)) for cell in cells] for scores in scored], float)
        return cls(
            methods=np.array([each.method for each in replicates[0]]),
            failures=np.array([[each.failure for each in outcomes] for outcomes in replicates]),
            cells=np.array(cells, str).reshape(-1, 3),
            scores=table.reshape(len(scored), -1, 2),
        )

    def save(self, path: Path) -> None:
        """Write it whole or not at all, so that an interrupted study can resume."""
        with atomic(path) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **vars(self))

    @classmethod
    def load(cls, paths: Sequence[Path]) -> "Tally":
        """One scenario's batches, end to end. A batch lacks the cells that none of it scored."""
        parts = []
        for path in paths:
            with np.load(path) as stored:
                parts.append(cls(**stored))
        cells = list(dict.fromkeys(tuple(cell) for part in parts for cell in part.cells))
        scores = [np.zeros((len(part.scores), len(cells), 2)) for part in parts]
        for part, widened in zip(parts, scores, strict=True):
            widened[:, [cells.index(tuple(cell)) for cell in part.cells]] = part.scores
        failures = np.concatenate([part.failures for part in parts])
        return cls(parts[0].methods, failures, np.array(cells, str), np.concatenate(scores))
