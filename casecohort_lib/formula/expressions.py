"""Evaluates a parsed expression on typed columns. Truth values are 1, 0 and NaN for unknown."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from casecohort_lib.data.label_matching import flag, numeral
from casecohort_lib.data.values.variables import (
    Category,
    Variable,
    category_of_numbers,
    is_missing,
    is_zero_one,
)
from casecohort_lib.errors import Findings, InputError, counted, data_names, data_suggestion, quoted
from casecohort_lib.formula import transforms
from casecohort_lib.formula.syntax import FUNCTIONS, Expression, function_name
from casecohort_lib.stats.arrays import Floats

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def evaluate(
    expression: Expression,
    variables: Mapping[str, Variable],
    states: dict[str, Any],
    findings: Findings,
    weights: Floats | None = None,
) -> Variable:
    """The expression's value for each row or, for splines and polynomials, a row of values.

    Transforms take their knots and centres from `states`, and store them there on first use.
    `quantiles` then needs `weights`. An InputError holds the second half of a sentence, before
    which the caller puts the expression's name.
    """
    if isinstance(expression.tree, ast.Name):
        return variables[expression.columns[0]]
    evaluation = _Evaluation(expression, variables, states, findings, weights)
    with np.errstate(all="ignore"):
        result = evaluation.value(expression.tree, outermost=True)
    if not isinstance(result, Category | np.ndarray):
        raise InputError("does not give a value for each row.")
    return result


def stated_arguments(expression: Expression) -> dict[str, Any]:
    """By name, the fixed values that the outermost function is given after its first argument."""
    assert isinstance(expression.tree, ast.Call)
    evaluation = _Evaluation(expression, variables={}, states={}, findings=Findings(), weights=None)
    return {key: evaluation.constant(node) for key, node in _options(expression.tree).items()}


def _options(call: ast.Call) -> dict[str, ast.expr]:
    """A call's arguments after the first, by name, whether or not they were named."""
    by_position = dict(zip(FUNCTIONS[function_name(call)], call.args[1:], strict=False))
    return by_position | {str(keyword.arg): keyword.value for keyword in call.keywords}


class _Evaluation:
    """One walk over an expression's tree. A value is a column, a constant or a list of them."""

    def __init__(
        self,
        expression: Expression,
        variables: Mapping[str, Variable],
        states: dict[str, Any],
        findings: Findings,
        weights: Floats | None,
    ) -> None:
        self.expression = expression
        self.variables = variables
        self.states = states
        self.findings = findings
        self.weights = weights
        self.transforms = 0  # met so far: each keeps its state under its number

    def value(self, node: ast.expr, outermost: bool = False) -> Any:
        match node:
            case ast.Name(id=name):
                return self.variables[self.expression.columns[int(name[1:])]]
            case ast.Constant(value=constant):
                return constant
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.constant(item) for item in items]
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self.truth(operand)
            case ast.UnaryOp(op=operator, operand=operand):
                return _OPERATORS[type(operator)](self.number(operand))
            case ast.BinOp(left=left, op=operator, right=right):
                return _OPERATORS[type(operator)](self.number(left), self.number(right))
            case ast.BoolOp(op=ast.And(), values=parts):
                return reduce(_both, map(self.truth, parts))
            case ast.BoolOp(values=parts):
                return 1 - reduce(_both, (1 - self.truth(part) for part in parts))
            case ast.Compare(left=left, ops=operators, comparators=rest):
                return reduce(_both, map(self.compare, [left, *rest], operators, rest))
        assert isinstance(node, ast.Call)
        return self.call(node, outermost)

    def constant(self, node: ast.expr) -> Any:
        value = self.value(node)
        if isinstance(value, Category | np.ndarray):
            raise InputError("has a column where a fixed value is needed.")
        return value.item() if isinstance(value, np.generic) else value

    def number(self, node: ast.expr) -> Any:
        value = self.value(node)
        if isinstance(value, Category):
            numbers = value.as_numbers()
            if numbers is None:
                raise InputError("computes with a category (", data_names(value.levels), ").")
            return numbers
        if isinstance(value, str | list):
            raise InputError(f"computes with {value!r}, which is not a number.")
        if isinstance(value, int) and abs(value) > 1e308:
            raise InputError("has a number that is too large.")
        return value if isinstance(value, np.ndarray) else np.float64(value)

    def truth(self, node: ast.expr) -> Any:
        value = self.number(node)
        if not is_zero_one(value):
            raise InputError("has a number where a condition is needed. Compare it: x > 0.")
        return value

    def compare(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Any:
        if type(operator) in _OPERATORS:
            first = self.number(left)
            second = self.number(right)
            holds = _OPERATORS[type(operator)](first, second)
            return np.where(np.isnan(first) | np.isnan(second), np.nan, holds)[()]
        one = self.value(left)
        other = self.value(right)
        if isinstance(operator, ast.In | ast.NotIn):
            if not isinstance(other, list):
                raise InputError("needs a list after 'in', such as ['a', 'b'].")
            equal = self.among(one, other)
        elif not isinstance(other, Category | np.ndarray):
            equal = self.among(one, [other])
        elif not isinstance(one, Category | np.ndarray):
            equal = self.among(other, [one])
        elif isinstance(one, Category) and isinstance(other, Category):
            places = np.array([-2 if at is None else at for at in one.find(other.levels)] + [-2])
            unknown = is_missing(one) | is_missing(other)
            equal = np.where(unknown, np.nan, one.codes == places[other.codes])
        else:
            difference = self.number(left) - self.number(right)
            equal = np.where(np.isnan(difference), np.nan, difference == 0)
        return equal if isinstance(operator, ast.Eq | ast.In) else 1 - equal

    def among(self, variable: Any, choices: list[Any]) -> Floats:
        """1 where the column has one of these values, 0 where not, and NaN where it is missing."""
        if not isinstance(variable, Category | np.ndarray) or list in map(type, choices):
            raise InputError("must compare a column with single values.")
        if isinstance(variable, Category):
            found = variable.find(choices)
            absent = [choice for choice, at in zip(choices, found, strict=True) if at is None]
            for choice in absent:
                # Not an error: one site of several may well lack a level.
                self.findings.warn(
                    f"{self.expression.name()!r}: nobody has the value ",
                    data_names([choice]) if isinstance(choice, str) else repr(choice),
                    ".",
                    data_suggestion(str(choice), list(variable.levels)),
                )
            inside = np.isin(variable.codes, [at for at in found if at is not None])
        else:
            numbers = [numeral(str(c)) if flag(str(c)) is None else flag(str(c)) for c in choices]
            if None in numbers:
                raise InputError(f"compares numbers with text ({quoted(choices)}).")
            inside = np.isin(variable, np.array(numbers, dtype=float))
        return np.where(is_missing(variable), np.nan, inside)

    def call(self, node: ast.Call, outermost: bool) -> Any:
        name = function_name(node)
        first = node.args[0]
        options = _options(node)
        if name in ("C", "is_missing"):
            value = self.value(first)
            if not isinstance(value, Category | np.ndarray):
                raise InputError(f"needs a column inside {name}(...).")
            if name == "is_missing":
                return 1.0 * is_missing(value)
            return value if isinstance(value, Category) else category_of_numbers(value)
        numbers = self.number(first)
        if name in ("minimum", "maximum"):
            if not options:
                raise InputError(f"needs two values inside {name}(...).")
            return getattr(np, name)(numbers, self.number(options["other"]))
        if name not in (*transforms.STATEFUL, "cut", "quantiles"):
            return numbers if name == "I" else getattr(np, name)(numbers)
        if not isinstance(numbers, np.ndarray):
            raise InputError(f"needs a column inside {name}(...).")
        arguments = {key: self.constant(value) for key, value in options.items()}
        if name == "cut":
            return transforms.groups(numbers, arguments.get("breaks"), arguments.get("right", True))
        if name not in ("center", "scale", "quantiles") and not outermost:
            raise InputError(f"computes with {name}(...), which has several columns.")
        self.transforms += 1
        state = self.states.setdefault(f"{name} {self.transforms}", {})
        if name == "quantiles":
            return transforms.quantile_groups(numbers, arguments.get("groups"), self.weights, state)
        lowest = state.get("lower_bound", -np.inf)
        highest = state.get("upper_bound", np.inf)
        beyond = (numbers < lowest) | (numbers > highest)
        if beyond.any():
            self.findings.warn(
                f"{self.expression.name()!r} is extrapolated beyond its outer knots for "
                f"{counted(int(beyond.sum()), 'row')}."
            )
        return transforms.apply(name, numbers, arguments, state)


def _both(one: Any, other: Any) -> Any:
    """Logical 'and': 0 as soon as either is 0, even if the other is unknown."""
    return np.where((one == 0) | (other == 0), 0.0, one * other)[()]
