"""The Methods' sentences on the form in which a column enters: levels, groups or a spline."""

import ast
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from casecohort_lib.errors import counted
from casecohort_lib.formula.expressions import stated_arguments
from casecohort_lib.formula.model import Factor
from casecohort_lib.formula.syntax import Expression
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.factors import SPLINES, expression_of
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.methods.expressions import argument_of, column_in, constant
from casecohort_lib.report.methods.sentence import General, Sentence
from casecohort_lib.report.numbers import apart, stated
from casecohort_lib.report.phrases import joined
from casecohort_lib.report.wording import is_flag

_MOST_LEVELS = 8
_INVERSES: dict[str | None, Callable[[float], float]] = {
    "log": math.exp,
    "log2": lambda value: 2.0**value,
    "log10": lambda value: 10.0**value,
    "log1p": math.expm1,
    "exp": math.log,
    "sqrt": lambda value: value**2,
    "I": float,
}


def forms(
    analysis: AnalysisContent, names: Sequence[str], learned: Mapping[str, Factor]
) -> Iterator[Sentence]:
    """A clause for each of these factors that is more than one number.

    `learned` has what the data settled: levels, cuts and knots. It may lack any factor.
    """
    for name in names:
        factor = learned.get(name)
        expression = factor.expression if factor else expression_of(name)
        subject = expressions.factor(analysis, name)
        if expression and expression.function in SPLINES:
            yield f"the term for {subject} was {_spline(analysis, expression, factor)}"
        elif expression and expression.function in expressions.GROUPED:
            groups = _groups(analysis, expression, factor)
            yield f"values of {subject} were put in {groups}{_group_labels(analysis, name, factor)}"
        elif factor and factor.levels:
            yield General(f"levels of {name}", _levels(analysis, name, factor.levels))
        elif is_flag(analysis.words.given(name)):
            yield General(f"levels of {name}", _levels(analysis, name, ["0", "1"]))


def groupings(analysis: AnalysisContent, names: Sequence[str], purpose: str) -> Iterator[str]:
    """A sentence for each of these modifiers, or the like, that puts a number in groups."""
    for name in names:
        factor = analysis.about.groupings.get(name)
        expression = factor.expression if factor else expression_of(name)
        if expression and expression.function in expressions.GROUPED:
            subject = expressions.quantity(analysis, argument_of(expression))
            model = analysis.about.model
            if model is not None and name in model.own_factors:
                yield f"{purpose}, values of {subject} were grouped as in the model."
            else:
                groups = _groups(analysis, expression, factor)
                yield f"{purpose}, values of {subject} were put in {groups}."


def _levels(analysis: AnalysisContent, name: str, levels: Sequence[str]) -> str:
    subject = expressions.factor(analysis, name)
    first, *others = (analysis.words.level_said(name, level) for level in levels)
    if len(levels) > _MOST_LEVELS:
        return f"there were {len(levels):,} categories of {subject}, with {first} as the reference"
    return f"the categories of {subject} were {joined([f'{first} (the reference)', *others])}"


def _group_labels(analysis: AnalysisContent, name: str, factor: Factor | None) -> str:
    if factor is None or not factor.levels or not analysis.words.given(name).levels:
        return ""
    return f" ({joined(analysis.words.level_said(name, level) for level in factor.levels)})"


def _groups(analysis: AnalysisContent, expression: Expression, factor: Factor | None) -> str:
    arguments = stated_arguments(expression)
    if expression.function == "cut":
        cuts = _points(analysis, expression, arguments["breaks"], are_stated=True)
        side = "upper" if arguments.get("right", True) else "lower"
        return f"groups cut at {cuts}, each with its {side} limit included"
    whose = "among the controls" if analysis.words.matched else "estimated for the cohort"
    groups = f"{arguments['groups']} groups by the quantiles {whose}"
    if learned := _learned(factor, "cuts"):
        groups += f", cut at {_points(analysis, expression, learned, are_stated=False)}"
    return groups


def _spline(analysis: AnalysisContent, expression: Expression, factor: Factor | None) -> str:
    """Outer knots that the data settled are people's own values, so they are only described."""
    function = expression.function or ""
    arguments = stated_arguments(expression)
    kind = SPLINES[function]
    if function == "poly":
        return f"{kind} of degree {arguments.get('degree', 1)}"
    if function == "bs":
        kind += f" of degree {arguments.get('degree', 3)}"
    given = arguments.get("knots")
    if isinstance(given, list) and given:
        knots = _at(analysis, expression, given, are_stated=True)
        if function == "rcs":
            return f"{kind} with {knots}"
    elif inner := _inner_knots(factor):
        knots = _at(analysis, expression, inner, are_stated=False)
    elif _learned(factor, "knots"):
        knots = "no inner knot"
    else:
        knots = "inner knots at evenly spaced quantiles"
    if function == "rcs":
        count = given or 5
        tails = (
            "10th and 90th" if count == 3 else "5th and 95th" if count <= 6 else "2.5th and 97.5th"
        )
        return (
            f"{kind} with {count} knots: {knots}, and outer ones at Harrell's default positions "
            f"(the {tails} percentiles of those analysed, unless values are few or heaped)"
        )
    if "df" in arguments:
        kind += f" ({counted(arguments['df'], 'degree')} of freedom)"
    return f"{kind} with {knots}, and outer knots at {_bounds(analysis, expression)}"


def _at(
    analysis: AnalysisContent, spline: Expression, knots: Sequence[float], are_stated: bool
) -> str:
    points = _points(analysis, spline, knots, are_stated)
    if are_stated and spline.function == "rcs":  # its list includes the outer two
        return f"knots at {points}"
    return f"{'an inner knot' if len(knots) == 1 else 'inner knots'} at {points}"


def _bounds(analysis: AnalysisContent, spline: Expression) -> str:
    arguments = stated_arguments(spline)
    unstated = {"lower_bound": "the lowest value", "upper_bound": "the highest value"}
    if unstated.keys().isdisjoint(arguments):
        return "the lowest and highest values"
    return joined(
        _points(analysis, spline, [arguments[key]], are_stated=True) if key in arguments else words
        for key, words in unstated.items()
    )


def _learned(factor: Factor | None, what: str) -> list[float]:
    """The knots or cuts that the factor's outermost function took from the data."""
    if factor is None or not factor.states:
        return []
    return list(list(factor.states.values())[-1].get(what, ()))


def _inner_knots(factor: Factor | None) -> list[float]:
    knots = _learned(factor, "knots")
    return [knot for knot in knots if knots[0] < knot < knots[-1]]


def _points(
    analysis: AnalysisContent, call: Expression, points: Sequence[float], are_stated: bool
) -> str:
    """Knots or cuts of the function's argument, as values of the column inside it."""
    argument = argument_of(call)
    if name := column_in(argument):
        show = stated if are_stated else apart(points)
        return analysis.words.amount(name, joined(map(show, points)))
    try:
        own = [_in_column_units(argument, point) for point in points]
    except (ValueError, OverflowError):
        return f"{joined(map(stated if are_stated else apart(points), points))} on that scale"
    (name,) = argument.columns
    numbers = joined(map(apart(own), own))
    if analysis.words.given(name).unit:
        return analysis.words.amount(name, numbers)
    return f"{numbers} in the original units"


def _in_column_units(expression: Expression, value: float) -> float:
    """The column's value at which the expression has this one.

    Raises ValueError unless the expression is a known, rising function of one column.
    """
    match expression.tree:
        case ast.Name():
            return value
        case ast.Call() if expression.function in _INVERSES:
            return _in_column_units(argument_of(expression), _INVERSES[expression.function](value))
        case ast.BinOp(left, op, right) if isinstance(number := constant(right), int | float):
            inner = replace(expression, tree=left)
            match op:
                case ast.Add():
                    return _in_column_units(inner, value - number)
                case ast.Sub():
                    return _in_column_units(inner, value + number)
                case ast.Mult() if number > 0:
                    return _in_column_units(inner, value / number)
                case ast.Div() if number > 0:
                    return _in_column_units(inner, value * number)
    raise ValueError(f"{expression.name()} has no known inverse")
