"""Splines, polynomials and centring, with what they learn kept as JSON values; and groups."""

from itertools import pairwise
from typing import Any

import numpy as np

from casecohort_lib import limits
from casecohort_lib.data.values.variables import Category, check_levels
from casecohort_lib.errors import InputError
from casecohort_lib.formula import splines
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.summaries import weighted_quantiles

STATEFUL = ("center", "scale", "poly", "bs", "cr", "cs", "cc", "ns", "rcs")
_DEGREE = 20
_MOST_QUANTILES = 100


def apply(name: str, numbers: Floats, arguments: dict[str, Any], state: dict[str, Any]) -> Floats:
    """The columns of the transform so named. Rows that are not finite give NaN.

    `state` holds its knots or centre. If it is empty, they are learned from these numbers.
    """
    _check_arguments(name, arguments)
    known = np.isfinite(numbers)
    if not state and len(np.unique(numbers[known])) < 2:
        raise InputError(f"applies {name} to a column that does not vary.")
    transform = _natural if name in ("ns", "rcs") else _formulaic
    columns = transform(name, numbers[known], arguments, state)
    filled = np.full((len(numbers), *columns.shape[1:]), np.nan, order="F")
    filled[known] = columns
    return filled


def groups(numbers: Floats, breaks: object, right: object = True) -> Category:
    """The groups of `cut`, from the lowest: one more than there are `breaks`.

    If `right` is true, a group holds its upper cut point. Numbers that are not finite are in none.
    """
    if not isinstance(breaks, list) or not breaks:
        raise InputError("needs a list of cut points, as in cut(x, [18.5, 25]).")
    _check_increasing(breaks, "cut points")
    check_levels(len(breaks) + 1, "is a category that")
    if not isinstance(right, bool):
        raise InputError("needs True or False for right.")
    ends = pairwise(["-inf", *(f"{at:.15g}" for at in breaks), "inf"])
    levels = []
    for low, high in ends:
        opening = "(" if right or low == "-inf" else "["
        closing = "]" if right and high != "inf" else ")"
        levels.append(f"{opening}{low}, {high}{closing}")
    codes = np.searchsorted(np.array(breaks, float), numbers, side="left" if right else "right")
    return Category(np.where(np.isfinite(numbers), codes, -1), levels)


def quantile_groups(
    numbers: Floats, count: object, weights: Floats | None, state: dict[str, Any]
) -> Category:
    """The `count` groups of `quantiles`, of equal weight and closed on the right.

    `state` holds their cuts. If it is empty, they are learned from these numbers and `weights`.
    """
    if not isinstance(count, int) or not 2 <= count <= _MOST_QUANTILES:
        raise InputError(f"needs from 2 to {_MOST_QUANTILES} groups, as in quantiles(x, 4).")
    if not state:
        if weights is None:
            raise InputError("can stand in a formula alone. Compare with a number here.")
        *cuts, highest = weighted_quantiles(numbers, weights, np.arange(1, count + 1) / count)
        if not (np.diff([*cuts, highest]) > 0).all():
            raise InputError(
                f"has so many tied values, or so few people, that one of its {count} groups is "
                "empty. Ask for fewer groups, or state the cut points, as in cut(x, [0, 5])."
            )
        state["cuts"] = list(map(float, cuts))
    codes = np.searchsorted(state["cuts"], numbers, "left")
    return Category(np.where(np.isfinite(numbers), codes, -1), [f"Q{k + 1}" for k in range(count)])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e308


def _check_increasing(points: object, what: str, strictly: bool = True) -> None:
    if not isinstance(points, list) or not all(map(_is_number, points)):
        raise InputError(f"needs a list of numbers for {what}, such as [40, 60].")
    if points != sorted(set(points) if strictly else points):
        raise InputError(f"needs its {what} in increasing order.")


def _check_arguments(name: str, arguments: dict[str, Any]) -> None:
    sizes = {"df": limits.MODEL_COLUMNS, "degree": _DEGREE}
    for key, most in sizes.items():
        if not isinstance(size := arguments.get(key, 1), int) or not 1 <= size <= most:
            raise InputError(f"needs a whole number from 1 to {most:,} for {key}.")
    knots = arguments.get("knots", [])
    if name != "rcs" or not isinstance(knots, int):
        _check_increasing(knots, "knots", strictly=name in ("ns", "rcs"))
    for key in ("lower_bound", "upper_bound"):
        if not _is_number(arguments.get(key, 0)):
            raise InputError(f"needs a number for {key}.")
    if name in ("cr", "cs") and arguments.get("df") == 1:
        raise InputError("needs df=2 or more. With one it is a straight line: write x alone.")


def _natural(
    name: str, numbers: Floats, arguments: dict[str, Any], state: dict[str, Any]
) -> Floats:
    """The columns of `ns` or `rcs`, which are computed here."""
    if not state:
        if name == "ns":
            knots = splines.ns_knots(
                numbers, arguments.get("df"), arguments.get("knots"), arguments
            )
        else:
            knots = splines.rcs_knots(numbers, arguments.get("knots", 5))
        # The straight tails are part of the fit, so only what lies beyond the data is extrapolated.
        low = float(min(knots[0], numbers.min()))
        high = float(max(knots[-1], numbers.max()))
        state.update(knots=knots.tolist(), lower_bound=low, upper_bound=high, first=1)
    basis = splines.ns_basis if name == "ns" else splines.rcs_basis
    return basis(numbers, np.array(state["knots"]))


def _formulaic(
    name: str, numbers: Floats, arguments: dict[str, Any], state: dict[str, Any]
) -> Floats:
    """The columns of any other transform, which formulaic computes."""
    from formulaic.transforms import TRANSFORMS

    knots = arguments.get("knots", [])
    if name == "bs":
        arguments = {"extrapolation": "extend", **arguments}
    # Unconstrained, the cubic bases add up to 1, which the baseline hazard already holds. Without
    # the first column, each coefficient compares a knot with the first, whatever the sample.
    anchored = name in ("cr", "cs", "cc") and arguments.get("constraints") is None
    if anchored and "df" in arguments:
        arguments = {**arguments, "df": arguments["df"] + 1}

    learning = not state
    working = {key: np.array(v) if isinstance(v, list) else v for key, v in state.items()}
    given = numbers if len(numbers) else np.array([state["middle"]])  # formulaic needs a row
    try:
        transform: Any = TRANSFORMS[name]
        result = transform(given, **arguments, _state=working)
    except (ValueError, TypeError, IndexError, np.linalg.LinAlgError) as error:
        raise InputError(f"cannot be computed: {str(error).rstrip('.')}.") from None
    result = getattr(result, "__wrapped__", result)
    columns = np.array(list(result.values())).T if isinstance(result, dict) else np.asarray(result)
    columns = columns[:, 1:] if anchored else columns
    if learning:
        state.update({key: _plain(value) for key, value in working.items()})
        state["middle"] = float(np.median(given))
        state["first"] = 0 if arguments.get("raw") else 1  # formulaic's numbering of the columns
        bounds = [state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)]
        if knots and not bounds[0] < knots[0] <= knots[-1] < bounds[1]:
            raise InputError("has a knot outside the range of the data, or of its bounds.")
    return columns[: len(numbers)]


def _plain(value: Any) -> Any:
    """A part of formulaic's state as a JSON value."""
    if isinstance(value, dict):  # poly numbers its coefficients from 0
        return [_plain(value[key]) for key in sorted(value)]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
