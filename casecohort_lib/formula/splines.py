"""Natural cubic splines in the two bases that R's users know: `splines::ns` and Harrell's `rcs`.

Both span the same curves, straight beyond the outer knots. `knots` always includes those two.
"""

from collections.abc import Mapping

import numpy as np

from casecohort_lib import limits
from casecohort_lib.errors import InputError
from casecohort_lib.stats.arrays import Floats

_HEAP = 0.05  # the share of tied values at which Hmisc keeps knots off the lowest or highest


def ns_knots(
    numbers: Floats, df: int | None, inner: list[float] | None, bounds: Mapping[str, float]
) -> Floats:
    """The knots of R's `ns`: the `inner` ones if stated, else `df` − 1 at even quantiles.

    The outer two are the extremes of the numbers, unless `bounds` has a lower_bound or upper_bound.
    """
    if df is not None and inner is not None:
        raise InputError("takes df or knots, not both.")
    low = bounds.get("lower_bound", numbers.min())
    high = bounds.get("upper_bound", numbers.max())
    inside = numbers[(low <= numbers) & (numbers <= high)]
    if not low < high or not len(inside):
        raise InputError("needs a lower_bound below its upper_bound, with data between them.")
    if inner is None:
        placed = np.quantile(inside, np.linspace(0, 1, (df or 1) + 1)[1:-1])
        return _distinct(np.r_[low, placed, high], "a smaller df")
    if inner and not low < inner[0] <= inner[-1] < high:
        raise InputError("has a knot outside the range of the data, or of its bounds.")
    return np.array([low, *inner, high], dtype=float)


def ns_basis(numbers: Floats, knots: Floats) -> Floats:
    """The columns of R's `ns` (rows, knots − 1).

    They are the cubic B-splines without the first, combined so that none bends at the outer knots.
    """
    from scipy.interpolate import BSpline

    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    # The rotation takes its signs from zeros too, and adding 0 turns −0 into 0.
    rotation = np.linalg.qr(splines(knots[[0, -1]], 2).T + 0.0, mode="complete").Q[:, 2:]
    nearest = np.clip(numbers, knots[0], knots[-1])
    columns = splines(nearest) + (numbers - nearest)[:, None] * splines(nearest, 1)
    return np.asarray(columns @ rotation)


def rcs_knots(numbers: Floats, knots: int | list[float]) -> Floats:
    """The knots of `rcs`: those listed, or so many placed as Hmisc's rcspline.eval does."""
    count = len(knots) if isinstance(knots, list) else knots
    if not 3 <= count <= limits.MODEL_COLUMNS:
        raise InputError(
            f"needs from 3 to {limits.MODEL_COLUMNS:,} knots, as in rcs(x, 4) or "
            "rcs(x, knots=[40, 55, 70])."
        )
    if isinstance(knots, list):
        return np.array(knots, dtype=float)
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) <= count + 2:
        raise InputError(
            f"has only {len(distinct)} different values to place {count} knots among. "
            "State them, as in knots=[1, 2, 4], or use C(...)."
        )
    heaped = counts / len(numbers) >= _HEAP
    low, high = heaped[[0, -1]] & ~heaped[1:-1].any()
    # Beside a heap at either end, the next value is a knot, and the rest are placed without both.
    first = [distinct[1]] if low else []
    last = [distinct[-2]] if high else []
    rest = np.sort(numbers[numbers > max(first, default=-np.inf)])
    rest = rest[rest < min(last, default=np.inf)]
    free = count - len(first) - len(last)
    tail = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    placed = np.quantile(rest, np.linspace(tail if free > 2 else 0.5, 1 - tail, free))
    if free > 1 and 5 <= len(rest) < 100:
        placed[[0, -1]] = np.where([low, high], placed[[0, -1]], rest[[4, -5]])
    return _distinct(np.sort(np.r_[first, placed, last]), "fewer knots")


def rcs_basis(numbers: Floats, knots: Floats) -> Floats:
    """(rows, knots − 1): the numbers, then truncated cubes over (last knot − first)²."""
    cubes = np.maximum(numbers[:, None] - knots, 0) ** 3
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    bends = cubes[:, :-2] - share * cubes[:, [-2]] + (share - 1) * cubes[:, [-1]]
    return np.column_stack([numbers, bends / (knots[-1] - knots[0]) ** 2])


def _distinct(knots: Floats, fewer: str) -> Floats:
    """The knots, or InputError if two coincide. `fewer` says what to ask for instead."""
    if not np.diff(knots).all():
        raise InputError(
            "has so many tied values that two of its knots coincide "
            f"(at {knots[np.diff(knots).argmin()]:g}). "
            f"Ask for {fewer}, or state them with knots=[...]."
        )
    return knots
