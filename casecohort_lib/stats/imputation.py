"""Weighted linear and multinomial regressions that predict a covariate for the whole cohort."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import (
    Bools,
    Floats,
    Ints,
    independent_columns,
    standardise,
    take_rows,
)
from casecohort_lib.stats.newton import Quadratic, maximise


@dataclass(frozen=True)
class Imputation:
    """A regression's predictions for the whole cohort, and how its fit went."""

    expected: Floats  # (cohort, outcomes): means, or the probability of each level
    explained: float  # weighted R², or McFadden's for a multinomial model
    dropped: Bools  # predictors that are constant or collinear in the sample
    iterations: int = 0
    decrement: float = 0.0
    settled: bool = True
    separated: bool = False  # some probabilities are 0 or 1, which does no harm here


class _Predictors:
    """The cohort's predictors (cohort, k), standardised in the sample, with an intercept."""

    def __init__(self, cohort: Floats, rows: Ints, weights: Floats) -> None:
        self.cohort = cohort
        scaled, self.centre, self.scale = standardise(take_rows(cohort, rows))
        sample = np.vstack([np.ones(len(rows)), scaled.T]).T
        gram = (sample * weights[:, None]).T @ sample
        self.kept = independent_columns(gram, float(weights.sum()))
        self.sample = np.asfortranarray(sample[:, self.kept])
        self.gram = gram[np.ix_(self.kept, self.kept)]

    def predict(self, coefficients: Floats) -> Floats:
        """(outcomes, cohort), from coefficients (kept, outcomes)."""
        full = np.zeros((len(self.kept), coefficients.shape[1]))
        full[self.kept] = coefficients
        slopes = full[1:] / self.scale[:, None]
        predicted: Floats = slopes.T @ self.cohort.T
        predicted += (full[0] - self.centre @ slopes)[:, None]
        return predicted


def impute_linear(cohort: Floats, rows: Ints, weights: Floats, outcomes: Floats) -> Imputation:
    """Predict numbers for the whole cohort by weighted least squares in the sample.

    The predictors are (cohort, k). The weights and outcomes (sample, columns) are at their `rows`.
    """
    predictors = _Predictors(cohort, rows, weights)
    mean = weights @ outcomes / weights.sum()
    centred = outcomes - mean
    moments = (predictors.sample * weights[:, None]).T @ centred
    coefficients = np.linalg.solve(predictors.gram, moments)
    total = float((weights @ centred**2).sum())
    explained = float((coefficients * moments).sum()) / total if total > 0 else 0.0
    coefficients[0] += mean
    return Imputation(predictors.predict(coefficients).T, explained, ~predictors.kept[1:])


def impute_levels(
    cohort: Floats, rows: Ints, weights: Floats, level: Ints, levels: int
) -> Imputation:
    """Predict each level's probability for the whole cohort, by multinomial regression.

    The predictors are (cohort, k). The weights and each `level`, from 0 to `levels` − 1, are at
    their `rows`. For two levels this is logistic regression.
    """
    predictors = _Predictors(cohort, rows, weights)
    design = predictors.sample
    shares = np.bincount(level, weights, levels)
    present = np.flatnonzero(shares)
    observed = (level == present[1:, None]) * weights
    own_level = np.searchsorted(present, level).clip(max=len(present) - 1)
    own_cell = own_level * len(level) + np.arange(len(level))
    width, count = design.shape[1], len(present) - 1

    def likelihood(point: Floats) -> Quadratic:
        probabilities = _softmax(point.reshape(count, width) @ design.T)
        expected = probabilities[1:] * weights
        information = np.empty((count, width, count, width))
        for j in range(count):
            for k in range(j + 1):
                curvature = expected[j] * ((j == k) - probabilities[k + 1])
                information[j, :, k] = information[k, :, j] = (design.T * curvature) @ design
        return Quadratic(
            # Not Σ logit − Σ log denominator: under separation both are huge, and cancel.
            float(weights @ np.log(probabilities.take(own_cell))),
            ((observed - expected) @ design).ravel(),
            information.reshape(count * width, count * width),
        )

    start = np.zeros((count, width))
    start[:, 0] = np.log(shares[present[1:]] / shares[present[0]])
    null = likelihood(start.ravel())
    solution = maximise(likelihood, start.ravel(), state=null, leap=True)
    expected = np.zeros((levels, len(cohort)))
    expected[present] = _softmax(predictors.predict(solution.point.reshape(count, width).T))
    explained = 1 - solution.state.value / null.value if count else 0.0
    # On the way to a perfect prediction the information can turn singular and stop the solver.
    perfect = explained > 1 - tolerances.PERFECT
    return Imputation(
        expected=expected.T,
        explained=explained,
        dropped=~predictors.kept[1:],
        iterations=solution.iterations,
        decrement=solution.decrement,
        settled=solution.settled or perfect,
        separated=bool(solution.runaway.any()),
    )


def _softmax(logits: Floats) -> Floats:
    """Probabilities (1 + k, n), the reference first."""
    peak = logits.max(axis=0, initial=0)
    odds = np.empty((len(logits) + 1, logits.shape[1]))
    np.negative(peak, out=odds[0])
    np.subtract(logits, peak, out=odds[1:])
    np.exp(odds, out=odds)
    odds /= odds.sum(axis=0)
    return odds
