"""Raking: w* = w·exp(η'A), such that the weighted sample gives the cohort's totals of A."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import (
    Bools,
    Floats,
    Ints,
    independent_columns,
    largest_magnitudes,
    take_rows,
    weighted_cross,
)
from casecohort_lib.stats.newton import Quadratic, maximise

_BLOCK_ROWS = 1 << 14


@dataclass(frozen=True)
class Auxiliaries:
    """The constant 1 and the auxiliaries, standardised over the cohort.

    Influence columns are tiny and a calendar year is nearly constant; standardised, both are well
    behaved, and the cohort's totals are (N, 0, ..., 0). Subjects outside phase two enter the
    variance only through their cross-products.
    """

    sample: Floats  # (phase two, 1 + columns)
    outside_gram: Floats
    cohort_size: int
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, cohort: Floats, phase_two: Ints) -> "Auxiliaries":
        """Standardise the columns (cohort, columns), and add the constant.

        `phase_two` has the position in the cohort of each of the sample's people.
        """
        size, count = cohort.shape
        # Column by column: down the rows of a row-major array, the sum's error would pass CONSTANT.
        centre = np.array([column.mean() for column in cohort.T])
        gram = np.zeros((count + 1, count + 1))
        for start in range(0, size, _BLOCK_ROWS):
            block = cohort[start : start + _BLOCK_ROWS] - centre
            gram[1:, 1:] += weighted_cross(block, block, np.ones(len(block)))
        scale = np.sqrt(gram.diagonal()[1:] / size)
        scale[scale <= tolerances.CONSTANT * np.abs(centre)] = np.inf
        gram[1:, 1:] /= np.outer(scale, scale)
        gram[0, 0] = size
        sample = np.ones((len(phase_two), count + 1), order="F")
        sample[:, 1:] = (take_rows(cohort, phase_two) - centre) / scale
        return cls(sample, gram - sample.T @ sample, size, centre, scale)


@dataclass(frozen=True)
class Calibration:
    """Calibrated weights over phase two (0 outside phase three), and the columns they match."""

    auxiliaries: Auxiliaries
    kept: Bools
    weights: Floats

    @cached_property
    def columns(self) -> Floats:
        """The standardised auxiliaries that are not collinear: (phase two, kept)."""
        return np.asfortranarray(self.auxiliaries.sample[:, self.kept])

    @cached_property
    def outside_gram(self) -> Floats:
        """Σ AA' over the people outside phase two, for those columns."""
        return self.auxiliaries.outside_gram[np.ix_(self.kept, self.kept)]

    @cached_property
    def weighted_columns(self) -> Floats:
        """Those columns, with each row multiplied by its calibrated weight."""
        return self.columns * self.weights[:, None]

    @cached_property
    def gram(self) -> Floats:
        """Σ w*·AA' over the sample, for those columns."""
        return self.weighted_columns.T @ self.columns

    def fitted(self, cohort: Floats, loadings: Floats) -> Floats:
        """Everyone's part Γ'A of the influences: (cohort, estimates).

        It takes the auxiliaries as they were given (cohort, columns), and Γ (kept, estimates).
        """
        slopes = np.zeros((len(self.kept), loadings.shape[1]))
        slopes[self.kept] = loadings
        slopes[1:] /= self.auxiliaries.scale[:, None]
        fitted: Floats = slopes[1:].T @ cohort.T
        fitted += (slopes[0] - self.auxiliaries.centre @ slopes[1:])[:, None]
        return fitted.T


@dataclass(frozen=True)
class RakingOutcome:
    """The calibrated weights, and how the search for them went."""

    calibration: Calibration
    iterations: int
    decrement: float
    unmatched: Bools  # columns, the constant first, whose totals no positive weights reach


def rake(auxiliaries: Auxiliaries, weights: Floats) -> RakingOutcome:
    """Calibrate the design weights to the cohort's totals of the auxiliaries (section 4.1).

    It raises nothing: the caller must look at `unmatched` before using the weights.
    """
    columns = auxiliaries.sample
    target = np.zeros(columns.shape[1])
    target[0] = auxiliaries.cohort_size

    def raked(eta: Floats) -> Floats:
        return weights * np.exp(np.where(weights > 0, columns @ eta, 0))

    def dual(eta: Floats) -> Quadratic:
        current = raked(eta)
        gram = weighted_cross(columns, columns, current)
        return Quadratic(float(target @ eta - current.sum()), target - gram[0], gram)

    start = np.zeros(len(target))
    state = dual(start)
    kept = independent_columns(state.information, auxiliaries.cohort_size)
    solution = maximise(dual, start, kept, state, largest_magnitudes(columns))
    unmatched = solution.runaway
    if solution.converged:
        # A column can be collinear in the sample and yet not in the cohort.
        unmatched = np.abs(solution.state.gradient) > tolerances.CALIBRATED * target[0]
    calibration = Calibration(auxiliaries, kept, raked(solution.point))
    return RakingOutcome(calibration, solution.iterations, solution.decrement, unmatched)
