"""What a factor of a formula is made of, for naming it."""

import ast
from functools import lru_cache
from itertools import pairwise

import numpy as np

from casecohort_lib.errors import InputError
from casecohort_lib.formula import transforms
from casecohort_lib.formula.expressions import stated_arguments
from casecohort_lib.formula.syntax import Expression, parse_expression
from casecohort_lib.report.numbers import stated
from casecohort_lib.report.phrases import between

SPLINES = {
    "rcs": "a restricted cubic spline",
    "ns": "a natural cubic spline",
    "bs": "a B-spline",
    "cr": "a cubic regression spline",
    "cs": "a cubic regression spline",
    "cc": "a cyclic cubic spline",
    "poly": "a polynomial",
}
_SEEN_THROUGH = (*SPLINES, "C", "I", "cut", "quantiles", "center")


def expression_of(factor: str) -> Expression | None:
    """A factor as a formula reads it. None for a column's name that would need backquotes."""
    try:
        return parse_expression(factor)
    except InputError:
        return None


def function_of(factor: str) -> str | None:
    """The outermost function of a factor, if it has one."""
    found = expression_of(factor)
    return found.function if found else None


def column_of(factor: str) -> str:
    """The column whose label serves the factor: `x` for `cut(x, [1])`, but not for `log(x)`."""
    found = expression_of(factor)
    if found and isinstance(call := found.tree, ast.Call) and found.function in _SEEN_THROUGH:
        if isinstance(call.args[0], ast.Name):
            return found.columns[0]
        return Expression(call.args[0], found.columns, found.spellings).name()
    return factor


def squeezed(name: str) -> str:
    """A term is the same however it is spaced."""
    return "".join(name.split()) if "(" in name else name


@lru_cache(maxsize=4096)
def stated_groups(factor: str) -> dict[str, str]:
    """For a `cut`, the range of each level in words. Empty for any other factor."""
    expression = expression_of(factor)
    if expression is None or expression.function != "cut":
        return {}
    try:
        arguments = stated_arguments(expression)
        right = arguments.get("right", True)
        levels = transforms.groups(np.empty(0), arguments.get("breaks"), right).levels
    except InputError:  # a column whose name only looks like a cut
        return {}
    ends = pairwise(["", *map(stated, arguments["breaks"]), ""])
    return {name: between(low, high, right) for name, (low, high) in zip(levels, ends, strict=True)}
