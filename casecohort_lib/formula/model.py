"""A formula fitted to data: its levels, knots and columns, which then apply to any rows."""

import ast
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from casecohort_lib import limits
from casecohort_lib.data.values.variables import Category, Variable, check_levels
from casecohort_lib.errors import Findings, InputError, counted, quoted
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.formula.syntax import Expression, function_name, parse_expression
from casecohort_lib.formula.terms import Formula, Scoped
from casecohort_lib.stats.arrays import Bools, Floats

Locate = Callable[[Expression, Bools], str]
"""Says where in the user's file some rows are, as in "cohort.csv, rows 3 and 9"."""

_HUGE = 1e50  # well before sums of squared products overflow


@dataclass(frozen=True)
class Factor:
    text: str
    states: dict[str, Any]  # what its transforms learned
    levels: list[str] | None  # for a category, the reference first
    suffixes: list[str]  # for numbers, one for each column

    @property
    def expression(self) -> Expression:
        return parse_expression(self.text)

    def value(
        self, variables: Mapping[str, Variable], findings: Findings | None = None
    ) -> Variable:
        """For a category, levels that the model lacks come out as missing."""
        value = evaluate(self.expression, variables, self.states, findings or Findings())
        if self.levels is None or not isinstance(value, Category) or value.levels == self.levels:
            return value
        places = Category(value.codes, self.levels).find(value.levels)
        codes = np.array([-1 if at is None else at for at in places] + [-1])
        return Category(codes[value.codes], self.levels)


def block(value: Variable) -> Floats:
    """A factor's columns (rows, k): for a category, an indicator of each level."""
    if isinstance(value, Category):
        return np.asarray(np.arange(len(value.levels))[:, None] == value.codes, dtype=float).T
    return value if value.ndim == 2 else value[:, None]


@dataclass(frozen=True)
class Model:
    factors: dict[str, Factor]
    blocks: list[Scoped]

    @classmethod
    def learn(
        cls,
        formula: Formula,
        variables: Mapping[str, Variable],
        key: str,
        findings: Findings,
        locate: Locate,
        keep_levels: bool = False,
    ) -> "Model":
        """From complete rows. Factors that cannot be computed are noted as problems.

        Levels that nobody has are left out, unless groups are to share the model's terms.
        """
        factors = {}
        for name, text in formula.texts.items():
            try:
                factors[name] = _learn(name, text, variables, key, findings, locate, keep_levels)
            except InputError as error:
                findings.problem(f"'{key}': {name!r} {error}")
                factors[name] = Factor(text, {}, None, [""])
            else:
                _check_margins(name, factors[name], formula, variables, key, findings)
        model = cls(factors, formula.scoped({name for name in factors if factors[name].levels}))
        width = sum(math.prod(len(model._choices(*f)) for f in each) for each in model.blocks)
        if width > limits.MODEL_COLUMNS:
            raise InputError(
                f"'{key}' makes {width:,} columns, and a model may have "
                f"{limits.MODEL_COLUMNS:,}. Use fewer levels or interactions."
            )
        if twice := [name for name, count in Counter(model.names()).items() if count > 1]:
            findings.problem(
                f"'{key}' gives two of its terms the same name, {quoted(twice)}. "
                "Rename a column or level."
            )
        return model

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Model":
        factors = {name: Factor(**factor) for name, factor in stored["factors"].items()}
        return cls(factors, [[(f, reduced) for f, reduced in each] for each in stored["blocks"]])

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def columns(self) -> list[str]:
        """The data's columns that the model reads."""
        return list(dict.fromkeys(c for f in self.factors.values() for c in f.expression.columns))

    def _choices(self, name: str, reduced: bool) -> list[tuple[str, int, bool]]:
        factor = self.factors[name]
        return [(name, at, reduced) for at in range(reduced, len(factor.levels or factor.suffixes))]

    @cached_property
    def layout(self) -> list[tuple[tuple[str, int, bool], ...]]:
        """For each term, the factor columns that it multiplies. The first factor varies fastest."""
        return [
            combination[::-1]
            for each in self.blocks
            for combination in itertools.product(*(self._choices(*f) for f in reversed(each)))
        ]

    def names(self, renamed: dict[str, str] | None = None) -> list[str]:
        """formulaic's column names: `stage[T.2]`, `log(crp):X2`."""

        def part(name: str, at: int, reduced: bool) -> str:
            factor = self.factors[name]
            if renamed and not renamed.keys().isdisjoint(factor.expression.columns):
                name = factor.expression.name(renamed)
            if factor.levels is None:
                return name + factor.suffixes[at]
            return f"{name}[{'T.' * reduced}{factor.levels[at]}]"

        return [":".join(part(*each) for each in term) for term in self.layout]

    def labels(self) -> list[str]:
        """Names for people: `stage: 4 vs 1`, `log(crp) × X2`."""

        def part(name: str, at: int, reduced: bool) -> str:
            factor = self.factors[name]
            if factor.levels is None:
                return name + factor.suffixes[at]
            tree = factor.expression.tree
            if isinstance(tree, ast.Call) and isinstance(tree.args[0], ast.Name):
                name = factor.expression.columns[0]
            return f"{name}: {factor.levels[at]}" + f" vs {factor.levels[0]}" * reduced

        return [" × ".join(part(*each) for each in term) for term in self.layout]

    def assemble(self, blocks: Mapping[str, Floats], rows: int) -> Floats:
        """The model matrix (rows, terms), from each factor's `block`."""
        matrix = np.empty((rows, len(self.layout)), order="F")
        for column, ((name, at, _), *others) in zip(matrix.T, self.layout, strict=True):
            column[:] = blocks[name][:, at]
            for name, at, _ in others:
                column *= blocks[name][:, at]
        return matrix

    def matrix(self, variables: Mapping[str, Variable], rows: int) -> Floats:
        blocks = {name: block(factor.value(variables)) for name, factor in self.factors.items()}
        return self.assemble(blocks, rows)


def check_finite(
    expression: Expression, value: Variable, key: str, findings: Findings, locate: Locate
) -> None:
    """For a factor computed from complete rows."""
    if isinstance(value, Category):
        bad = value.codes < 0
    elif isinstance(expression.tree, ast.Name):
        return
    else:
        bad = np.asarray(~np.isfinite(block(value)).all(axis=1))
    if bad.any():
        why = "a level that the model lacks"
        if not isinstance(value, Category) or _outer_function(expression) == "cut":
            why = "the log of zero or of a negative number, a division by zero or an overflow"
        findings.problem(
            f"'{key}': {expression.name()!r} has no value for {counted(int(bad.sum()), 'row')} "
            f"({locate(expression, bad)}), because of {why}. Correct the values, or the term."
        )


def _check_size(
    expression: Expression, value: Floats, key: str, findings: Findings, locate: Locate
) -> None:
    if max(value.max(initial=0), -value.min(initial=0)) <= _HUGE:
        return
    columns = block(value)
    if (bad := ((np.abs(columns) > _HUGE) & np.isfinite(columns)).any(axis=1)).any():
        findings.problem(
            f"'{key}': {expression.name()!r} is beyond ±{_HUGE:g} in "
            f"{counted(int(bad.sum()), 'row')} ({locate(expression, np.asarray(bad))}). If that is "
            "a code for a missing value, list it under data.missing_values; else rescale the term."
        )


def _outer_function(expression: Expression) -> str | None:
    return function_name(expression.tree) if isinstance(expression.tree, ast.Call) else None


def _check_margins(
    name: str,
    factor: Factor,
    formula: Formula,
    variables: Mapping[str, Variable],
    key: str,
    findings: Findings,
) -> None:
    """True and false are numbers here, and a category in R. That matters if a margin is absent."""
    present = set(map(frozenset, ((), *formula.terms)))
    terms = [t for t in formula.terms if name in t and frozenset(t) - {name} not in present]
    tree = factor.expression.tree
    while isinstance(tree, ast.Call) and function_name(tree) == "I":
        tree = tree.args[0]
    if not terms or factor.levels or isinstance(tree, ast.BinOp):
        return
    if np.isin(block(factor.value(variables)), (0, 1)).all():
        inner = name[2:-1] if _outer_function(factor.expression) == "I" else factor.text.strip()
        inner = inner.strip("`") if inner.strip("`").isidentifier() else inner
        others = ":".join(each for each in terms[0] if each != name)
        findings.warn(
            f"'{key}': in {':'.join(terms[0])!r}, {name!r} counts as 1 or 0, so {others!r} has no "
            "effect where it is 0 or false. R gives TRUE and FALSE an effect each: for that, write "
            f"C({inner}) in its place throughout. To keep this model, write I(1 * ({inner}))."
        )


def _learn(
    name: str,
    text: str,
    variables: Mapping[str, Variable],
    key: str,
    findings: Findings,
    locate: Locate,
    keep_levels: bool,
) -> Factor:
    expression = parse_expression(text)
    states: dict[str, Any] = {}
    value = evaluate(expression, variables, states, findings)
    check_finite(expression, value, key, findings, locate)
    if not isinstance(value, Category):
        _check_size(expression, value, key, findings, locate)
        if value.ndim == 1:
            return Factor(text, states, None, [""])
        first = list(states.values())[-1]["first"]
        return Factor(text, states, None, [f"[{first + at}]" for at in range(value.shape[1])])
    counts = value.counts() + keep_levels
    levels = [level for level, count in zip(value.levels, counts, strict=True) if count]
    check_levels(len(levels), "is a category that")
    if key == "formula" and len(levels) < len(counts):
        empty = [level for level, count in zip(value.levels, counts, strict=True) if not count]
        findings.warn(
            f"{name!r}: nobody in the sample has {quoted(empty)}, so the model leaves "
            f"{'it' if len(empty) == 1 else 'them'} out."
            + (f" The reference level is {levels[0]!r}." if levels and not counts[0] else "")
        )
    if key == "formula" and len(levels) == 1:
        report = findings.warn if keep_levels else findings.problem
        report(
            f"'formula': everyone in the sample has the same {name!r} ({levels[0]!r}), so it has "
            "no effect to estimate. Remove it from the formula."
        )
    return Factor(text, states, levels or list(value.levels[:1]) or ["?"], [])
