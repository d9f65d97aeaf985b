"""formulaic's splines, polynomials and centring, with what they learn kept as JSON values."""

from typing import Any

import numpy as np

from casecohort_lib import limits
from casecohort_lib.errors import InputError
from casecohort_lib.stats.arrays import Floats

STATEFUL = ("center", "scale", "poly", "bs", "cr", "cs", "cc")
_DEGREE = 20


def apply(name: str, numbers: Floats, arguments: dict[str, Any], state: dict[str, Any]) -> Floats:
    """An empty `state` is filled from these numbers. Rows that are not finite give NaN."""
    from formulaic.transforms import TRANSFORMS

    knots = arguments.get("knots", [])
    sizes = {"df": limits.MODEL_COLUMNS, "degree": _DEGREE}
    for key, most in sizes.items():
        if not isinstance(size := arguments.get(key, 1), int) or not 1 <= size <= most:
            raise InputError(f"needs a whole number from 1 to {most:,} for {key}.")
    if not isinstance(knots, list) or not all(isinstance(knot, int | float) for knot in knots):
        raise InputError("needs a list of numbers for knots, such as [40, 60].")
    if knots != sorted(knots):
        raise InputError("needs its knots in increasing order.")
    if name == "bs":
        arguments = {"extrapolation": "extend", **arguments}
    # Unconstrained, the cubic bases add up to 1, which the baseline hazard already holds. Without
    # the first column, each coefficient compares a knot with the first, whatever the sample.
    anchored = name in ("cr", "cs", "cc") and arguments.get("constraints") is None
    if anchored and "df" in arguments:
        arguments = {**arguments, "df": arguments["df"] + 1}

    known = np.isfinite(numbers)
    learning = not state
    if learning and len(np.unique(numbers[known])) < 2:
        raise InputError(f"applies {name} to a column that does not vary.")
    working = {key: np.array(v) if isinstance(v, list) else v for key, v in state.items()}
    given = numbers[known] if learning else np.where(known, numbers, state["middle"])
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
    else:
        columns = columns[known]
    filled = np.full((len(numbers), *columns.shape[1:]), np.nan, order="F")
    filled[known] = columns
    return filled


def _plain(value: Any) -> Any:
    if isinstance(value, dict):  # poly numbers its coefficients from 0
        return [_plain(value[key]) for key in sorted(value)]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
