"""One damped Newton solver for the Cox, raking and logistic models, which are all concave."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats


class Curvature(Protocol):
    """What the solver needs to know of an objective at one point."""

    @property
    def value(self) -> float:
        """The objective itself."""

    @property
    def gradient(self) -> Floats:
        """Its first derivatives: (k,)."""

    @property
    def information(self) -> Floats:
        """Its second derivatives, negated: (k, k)."""


@dataclass(frozen=True)
class Quadratic:
    """The simplest `Curvature`, which holds nothing else."""

    value: float
    gradient: Floats
    information: Floats


State = TypeVar("State", bound=Curvature)


@dataclass(frozen=True)
class Solution(Generic[State]):
    """Where the solver stopped.

    `runaway` marks coordinates that were still moving, or no longer mattered. With `settled`, the
    objective had reached its supremum all the same, so the other coordinates are at their limits.
    """

    point: Floats
    state: State
    iterations: int
    decrement: float
    settled: bool
    runaway: Bools

    @property
    def converged(self) -> bool:
        """Whether the point is a finite maximum in every coordinate."""
        return self.settled and not self.runaway.any()


def maximise(
    evaluate: Callable[[Floats], State],
    point: Floats,
    free: Bools | None = None,
    state: State | None = None,
    reach: Floats | float = 1.0,
    leap: bool = False,
) -> Solution[State]:
    """Maximise over the free coordinates, from `point` (whose `state` may be known already).

    Coordinates must be on the scale of standardised columns, since steps are judged by length.
    `reach` is each column's largest magnitude: a rare indicator runs away in very short steps.
    `leap` shortens a run to infinity, for a caller that wants its limit.
    """
    moving = slice(None) if free is None or free.all() else np.flatnonzero(free)
    state = state or evaluate(point)
    first_information = information = state.information[moving][:, moving]
    flat = max(tolerances.FLAT, tolerances.FLAT_SHARE * first_information.max(initial=0))
    step = np.zeros(len(point))
    decrement = last_length = np.inf
    iteration = 0
    for iteration in range(tolerances.ITERATIONS):
        try:
            proposal = np.linalg.solve(information, state.gradient[moving])
        except np.linalg.LinAlgError:
            break
        if not all(map(math.isfinite, proposal.tolist())):
            break
        last_step, step = step, np.zeros(len(point))
        step[moving] = proposal
        decrement = abs(float(state.gradient @ step))
        length = float(np.abs(step * reach).max(initial=0))
        arrived = decrement < tolerances.CONVERGED and length < tolerances.RUNAWAY_STEP
        if arrived or (decrement < flat and length > last_length / 2):
            runaway = np.abs(step * reach) > tolerances.RUNAWAY_STEP
            share = tolerances.COLLAPSED_BESIDE_RUNAWAY if runaway.any() else tolerances.COLLAPSED
            runaway[moving] |= _collapsed(first_information, information, share)
            return Solution(point, state, iteration, decrement, settled=True, runaway=runaway)
        advanced = None
        if leap and np.abs((step - last_step) * reach).max() < tolerances.SAME_STEP * length:
            advanced = _leap(evaluate, point, step, state.value, decrement, flat)
            leap = False
        advanced = advanced or _advance(evaluate, point, step, state.value)
        if advanced is None:
            break
        point, state = advanced
        information = state.information[moving][:, moving]
        last_length = length
    runaway = np.abs(step) >= np.abs(step).max(initial=0) / 100
    return Solution(point, state, iteration, decrement, settled=False, runaway=runaway)


def _collapsed(first: Floats, last: Floats, share: float) -> Bools:
    """The coordinates that lean on a direction with less than `share` of its first curvature.

    Steps do not reveal them all. One long step can land where the gradient rounds to 0, and a
    term that varies only among separated subjects comes to rest at a value that means nothing.
    """
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(last - share * first)  # succeeds if there is no such direction
        return np.zeros(len(first), dtype=bool)
    eps = np.finfo(np.float64).eps
    curvatures, axes = np.linalg.eigh(first)
    axes = axes / np.sqrt(np.maximum(curvatures, eps * curvatures.max(initial=0)))
    kept, directions = np.linalg.eigh(axes.T @ last @ axes)
    variances = (axes @ directions) ** 2 / np.maximum(np.abs(kept), eps)
    return np.asarray(variances[:, kept < share].sum(axis=1) > variances.sum(axis=1) / 100)


def _leap(
    evaluate: Callable[[Floats], State],
    point: Floats,
    step: Floats,
    value: float,
    decrement: float,
    flat: float,
) -> tuple[Floats, State] | None:
    """Take nearly all the remaining steps of a run to infinity at once, if that is what this is.

    Along such a run the objective is its supremum less decrement·exp(−t), and Newton adds 1 to t
    each time. Three ordinary steps are left, to put right what else the leap has moved.
    """
    steps = math.log(max(decrement / flat, 1)) - 3
    return _try(evaluate, point + steps * step, value + decrement / 2) if steps > 2 else None


def _advance(
    evaluate: Callable[[Floats], State], point: Floats, step: Floats, value: float
) -> tuple[Floats, State] | None:
    """Halve the step until the objective does not fall by more than its rounding error."""
    floor = value - 1e-12 * (abs(value) + 1)
    # Far from the maximum the curvature can all but vanish, and the full step overshoot wildly.
    longest = np.abs(step).max()
    if longest > 10:
        step = step * min(1.0, (10 + np.abs(point).max()) / longest)
    for _ in range(tolerances.HALVINGS):
        if reached := _try(evaluate, point + step, floor):
            return reached
        step = step / 2
    return None


def _try(
    evaluate: Callable[[Floats], State], point: Floats, floor: float
) -> tuple[Floats, State] | None:
    with np.errstate(all="ignore"):
        state = evaluate(point)
    sound = floor <= state.value < np.inf and np.isfinite(state.information).all()
    return (point, state) if sound else None
