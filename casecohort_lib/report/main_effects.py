"""Sentences that say at which values the ratio of a term in an interaction holds."""

import ast
from collections.abc import Iterator

from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.report.numbers import significant, stated
from casecohort_lib.report.phrases import joined
from casecohort_lib.report.wording import Wording, is_flag

_ZERO_AT_ONE = ("log", "log2", "log10")


def main_effects(model: Model, words: Wording) -> Iterator[str]:
    """One for each term that the formula multiplies by further factors."""
    for term in model.terms if model.owners else ():
        own = model.factors_of(term)
        lines = {model.factors[name].straight_line for name in own}
        products = (model.factors_of(each) for each in model.interactions_with(term))
        others = dict.fromkeys(f for each in products for f in each if f not in {*own, *lines})
        if others:
            where = joined(_at_zero(name, model.factors[name], words) for name in others)
            yield f"The ratio for {' × '.join(map(words.said, own))} holds where {where}."


def _at_zero(name: str, factor: Factor, words: Wording) -> str:
    """The value at which all of a factor's columns are 0, as in 'age is 60 years'."""
    if factor.levels is not None:
        return f"{words.said(name)} is ‘{words.level(name, factor.levels[0], start=False)}’"
    if factor.suffixes != [""]:
        return f"all terms of the spline of {words.said(name)} are 0"
    if is_flag(words.given(name)):
        return f"{words.said(name)} is ‘{words.level(name, '0', start=False)}’"
    value = _column_at_zero(factor)
    if value is None:
        return f"‘{name}’ is 0"
    (column,) = factor.expression.columns
    return f"{words.said(column)} is {value} {words.given(column).unit or ''}".rstrip()


def _column_at_zero(factor: Factor) -> str | None:
    """Where a plain, centred or logged column makes the factor 0. None for any other factor."""
    tree = factor.expression.tree
    function = factor.expression.function
    if function == "I" and isinstance(tree, ast.Call):
        tree = tree.args[0]
    match tree:
        case ast.BinOp(left=inner, op=ast.Div() | ast.Mult(), right=ast.Constant()):
            tree = inner
    match tree:
        case ast.Name():
            return "0"
        case ast.BinOp(
            left=ast.Name(), op=ast.Sub(), right=ast.Constant(value=int() | float() as at)
        ):
            return stated(at)
        case ast.Call(args=[ast.Name()]) if function in _ZERO_AT_ONE:
            return "1"
        case ast.Call(args=[ast.Name()], keywords=[]) if function in ("center", "scale"):
            centres = [state["center"] for state in factor.states.values()]
            return significant(centres[0]) if centres else None
    return None
