"""A formula's terms and a config's conditions, in words that use the labels."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from casecohort_lib.data.label_matching import numeral
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import InputError
from casecohort_lib.formula.syntax import Expression
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.factors import SPLINES, expression_of
from casecohort_lib.report.numbers import stated
from casecohort_lib.report.phrases import joined, parted
from casecohort_lib.report.wording import Wording, is_flag
from casecohort_lib.study.cohort import EXPOSURE

GROUPED = ("cut", "quantiles")
"""The functions that put a number in groups."""

_FUNCTIONS = {
    "log": "the logarithm of {}",
    "log2": "the base-2 logarithm of {}",
    "log10": "the base-10 logarithm of {}",
    "log1p": "the logarithm of 1 plus {}",
    "exp": "the exponential of {}",
    "sqrt": "the square root of {}",
    "abs": "the absolute value of {}",
    "center": "{} (centred at its mean among those analysed)",
    "scale": "{} (standardised among those analysed)",
    "I": "{}",
    "C": "{}",
}
_ARITHMETIC = {ast.Add: "plus", ast.Sub: "minus", ast.Mult: "times", ast.Div: "divided by"}
_COMPARISONS = {
    ast.Eq: "equal to",
    ast.In: "equal to",
    ast.NotEq: "other than",
    ast.NotIn: "other than",
    ast.Lt: "below",
    ast.LtE: "of at most",
    ast.Gt: "above",
    ast.GtE: "of at least",
}


def argument_of(expression: Expression) -> Expression:
    """What the outermost function is applied to."""
    assert isinstance(expression.tree, ast.Call)
    return replace(expression, tree=expression.tree.args[0])


def column_in(expression: Expression) -> str | None:
    """The column, if the expression is a column alone."""
    tree = expression.tree
    return expression.columns[int(tree.id[1:])] if isinstance(tree, ast.Name) else None


def constant(node: ast.expr) -> object:
    """The value of a number, a text or a list of them. None for anything that reads a column."""
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


def column(analysis: AnalysisContent, name: str) -> str:
    """A column's name in a sentence. In a scan, `exposure` is whichever marker has its turn."""
    if analysis.is_scan and name == EXPOSURE and not analysis.words.has_own_label(name):
        return "the marker"
    return analysis.words.said(name)


def factor(analysis: AnalysisContent, name: str) -> str:
    """A factor of a formula. The knots of a spline and the cuts of groups are told elsewhere."""
    expression = expression_of(name)
    if expression is None or analysis.words.has_own_label(name):
        return column(analysis, name)
    if expression.function in (*SPLINES, *GROUPED):
        expression = argument_of(expression)
    return quantity(analysis, expression)


def quantity(analysis: AnalysisContent, expression: Expression) -> str:
    """A column or a function of columns: 'the logarithm of CRP'."""
    if name := column_in(expression):
        return column(analysis, name)
    if analysis.words.has_own_label(expression.name()):
        return analysis.words.own_said(expression.name())
    match expression.tree:
        case ast.Call(args=[_], keywords=[]) if expression.function in _FUNCTIONS:
            inner = quantity(analysis, argument_of(expression))
            return _FUNCTIONS[expression.function].format(inner)
        case ast.BinOp(left, op, right) if column_in(replace(expression, tree=left)):
            inner = quantity(analysis, replace(expression, tree=left))
            if isinstance(number := constant(right), int | float):
                if type(op) in _ARITHMETIC:
                    return f"{inner} {_ARITHMETIC[type(op)]} {stated(number)}"
                if isinstance(op, ast.Pow):
                    return f"{inner} to the power {stated(number)}"
        case ast.Compare() | ast.BoolOp():
            return f"an indicator of {_condition(analysis, expression)}"
    return _as_typed(analysis.words, expression)


def terms(analysis: AnalysisContent, products: Iterable[Iterable[str]]) -> str:
    """A list of terms, each given as the factors that it multiplies. Interactions come last."""
    found = []
    for names in sorted(map(list, products), key=len):
        first, *others = (factor(analysis, name) for name in names)
        found.append(f"the interaction of {first} with {joined(others)}" if others else first)
    return joined(found) or "a constant alone"


def formula(analysis: AnalysisContent, text: str) -> str:
    """The terms of a formula that the config states."""
    return terms(analysis, parse_formula(text, "formula").terms)


def term(analysis: AnalysisContent, text: str) -> str:
    """One term that a key names. It may be a column's name, without backticks."""
    try:
        return formula(analysis, text)
    except InputError:
        return column(analysis, text)


def condition(analysis: AnalysisContent, text: str) -> str:
    """A condition, to follow 'people with': 'age of at least 45 years'."""
    expression = expression_of(text)
    return f"‘{text}’" if expression is None else _condition(analysis, expression)


def values(analysis: AnalysisContent, by_column: Mapping[str, str | None]) -> list[tuple[str, str]]:
    """The columns of a profile, or of one side of a contrast, each with its value."""
    words = analysis.words
    shown = analysis.about.private.level
    given = {name: shown(name, value) for name, value in by_column.items() if value is not None}
    return [(words.said(name), _value(words, name, value)) for name, value in given.items()]


def setting(analysis: AnalysisContent, by_column: Mapping[str, str | None]) -> str:
    """The same, to follow the word 'set': 'age to 60 years and sex to female'."""
    return joined(f"{name} to {value}" for name, value in values(analysis, by_column))


def contrast(analysis: AnalysisContent, sides: Sequence[Mapping[str, str]]) -> str:
    """What a contrast compares: '10 mg/L against 1 mg/L for CRP, with age at 60 years'."""
    first, second = sides
    respelled = rekeyed(second, list(first))
    aligned = {name: respelled.get(name) for name in first}
    changed = []
    held = []
    pairs = zip(values(analysis, first), values(analysis, aligned), strict=False)
    for (name, one), (_, other) in pairs:
        if one == other:
            held.append(f"{name} at {one}")
        else:
            changed.append(f"{one} against {other} for {name}")
    return parted(joined(changed), f"with {joined(held)}" if held else "")


def _condition(analysis: AnalysisContent, expression: Expression, nested: bool = False) -> str:
    words = analysis.words

    def part(node: ast.expr) -> Expression:
        return replace(expression, tree=node)

    match expression.tree:
        case ast.Name():
            return _flagged(words, column_in(expression) or "")
        case ast.BoolOp(op, nodes):
            parts = (_condition(analysis, part(node), nested=True) for node in nodes)
            text = joined(parts, "and" if isinstance(op, ast.And) else "or")
            return f"({text})" if nested else text
        case ast.Call() if expression.function == "is_missing":
            return f"no value for {quantity(analysis, argument_of(expression))}"
        case ast.UnaryOp(ast.Not(), operand) if part(operand).function == "is_missing":
            return f"a value for {quantity(analysis, argument_of(part(operand)))}"
        case ast.Compare(left, [op], [right]) if (given := constant(right)) is not None:
            name = column_in(part(left)) or part(left).name()
            every = given if isinstance(given, list | tuple) else [given]
            texts = (_as_text(each) for each in every)
            is_order = isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
            shown = [
                words.amount(name, text) if is_order else _value(words, name, text)
                for text in texts
            ]
            return (
                f"{quantity(analysis, part(left))} {_COMPARISONS[type(op)]} {joined(shown, 'or')}"
            )
    return _as_typed(words, expression)


def _flagged(words: Wording, name: str) -> str:
    """A condition that is a flag's name alone."""
    if is_flag(words.given(name)):
        return f"{words.said(name)} equal to {words.level_said(name, '1')}"
    return f"a record of {words.said(name)}"


def _as_text(value: object) -> str:
    return stated(value) if isinstance(value, float) else str(value)


def _value(words: Wording, name: str, text: str) -> str:
    """A level by its label, or a number with its unit."""
    label = words.level_said(name, text)
    is_number = label == f"‘{text}’" and numeral(text.replace("−", "-")) is not None
    return words.amount(name, text.replace("-", "−")) if is_number else label


def _as_typed(words: Wording, expression: Expression) -> str:
    """In the config's notation, with labels in place of the columns that have one."""
    labels = {name: words.label_said(name) or name for name in expression.columns}
    return f"‘{expression.name(labels).replace('`', '')}’"
