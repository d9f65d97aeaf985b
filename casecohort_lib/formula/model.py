"""A formula fitted to data: its levels, knots and columns, which then apply to any rows."""

import ast
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from casecohort_lib import limits
from casecohort_lib.data.values.variables import Category, Variable
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula import transforms
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.expressions import evaluate, stated_arguments
from casecohort_lib.formula.syntax import Expression, parse_expression
from casecohort_lib.formula.terms import Scoped
from casecohort_lib.stats.arrays import Floats, Ints

PERIOD = "(period)"
"""The variable behind the factor `period`, under a name that no formula's column has."""


def periods(codes: Ints, cuts: Sequence[float]) -> Category:
    """The category of periods that these cuts make, named from 1. `codes` count from 0."""
    return Category(codes, [str(at + 1) for at in range(len(cuts) + 1)])


def period_labels(cuts: Sequence[float]) -> list[str]:
    """Each period in words: 'up to 2', '2 to 5', 'after 5'."""
    between = (f"{start:g} to {end:g}" for start, end in itertools.pairwise(cuts))
    return [f"up to {cuts[0]:g}", *between, f"after {cuts[-1]:g}"]


@dataclass(frozen=True)
class Factor:
    """One factor of a formula, such as `sex` or `ns(age, 3)`, with what it learned from data."""

    text: str
    states: dict[str, Any]  # what its transforms learned
    levels: list[str] | None  # for a category, the reference first
    suffixes: list[str]  # for numbers, one for each column
    medians: list[float] = field(default_factory=list)  # of a number, in each of its groups
    span: list[float] = field(default_factory=list)  # a spline's curve: start, median and end

    @property
    def expression(self) -> Expression:
        return parse_expression(self.text)

    @property
    def breaks(self) -> list[float]:
        """The cut points that a `cut` states."""
        return [float(each) for each in stated_arguments(self.expression)["breaks"]]

    @property
    def closed_on_the_right(self) -> bool:
        """Whether a group of numbers holds its upper cut point, and not its lower."""
        return bool(stated_arguments(self.expression).get("right", True))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """For groups of numbers, the cuts around each. NaN stands for an open end."""
        if self.expression.function == "cut":
            around = itertools.pairwise([math.nan, *self.breaks, math.nan])
            every = transforms.groups(np.empty(0), self.breaks, self.closed_on_the_right).levels
            found = dict(zip(every, around, strict=True))
            return {level: found[level] for level in self.levels or ()}
        cuts = [math.nan, *list(self.states.values())[-1]["cuts"], math.nan]
        return {f"Q{at}": pair for at, pair in enumerate(itertools.pairwise(cuts), 1)}

    @property
    def bends_a_logarithm(self) -> bool:
        """Whether it is a spline of a plain column's logarithm, such as `rcs(log(x), 4)`."""
        match self.expression.tree:
            case ast.Call(args=[ast.Call(func=ast.Name(id=function), args=[ast.Name()]), *_]):
                return len(self.suffixes) > 1 and function in ("log", "log2", "log10")
        return False

    @cached_property
    def straight_line(self) -> str | None:
        """For a spline that can be straight, the name of what it bends."""
        expression = self.expression
        if len(self.suffixes) < 2 or expression.function == "cc":
            return None
        assert isinstance(expression.tree, ast.Call)
        return replace(expression, tree=expression.tree.args[0]).name()

    def argument(self, variables: Mapping[str, Variable]) -> Floats:
        """The numbers that a spline bends, or that are put in groups."""
        call = self.expression.tree
        assert isinstance(call, ast.Call)
        inner = replace(self.expression, tree=ast.Call(ast.Name("I"), call.args[:1], []))
        return np.asarray(evaluate(inner, variables, self.states, Findings()))

    def value(
        self, variables: Mapping[str, Variable], findings: Findings | None = None
    ) -> Variable:
        """The factor for these rows. A level that the model lacks comes out as missing."""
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
    """A learned formula. Each of its `blocks` is a product of factors, and gives columns."""

    factors: dict[str, Factor]
    blocks: list[Scoped]
    owners: list[str] = field(default_factory=list)  # each block's term in the formula
    cuts: list[float] = field(default_factory=list)  # between periods

    def checked(self, key: str) -> "Model":
        """The model itself, or InputError if it has too many columns. `key` names its formula."""
        width = sum(map(self._width, self.blocks))
        if width > limits.MODEL_COLUMNS:
            raise InputError(
                f"'{key}' makes {width:,} columns, and a model may have "
                f"{limits.MODEL_COLUMNS:,}. Use fewer levels or interactions."
            )
        return self

    def _width(self, scoped: Scoped) -> int:
        return math.prod(len(self._choices(*factor)) for factor in scoped)

    def in_periods(self, terms: Collection[str], cuts: list[float]) -> "Model":
        """The model with a coefficient in each period for these terms, which come last."""
        if "period" in self.factors:
            raise InputError("'periods' adds a factor named 'period'. Rename the formula's own.")
        order = sorted(range(len(self.blocks)), key=lambda at: self.owners[at] in terms)
        blocks = [
            [*self.blocks[at], ("period", False)] if self.owners[at] in terms else self.blocks[at]
            for at in order
        ]
        levels = list(periods(np.empty(0, np.intp), cuts).levels)
        period = Factor(f"`{PERIOD}`", states={}, levels=levels, suffixes=[])
        factors = {**self.factors, "period": period}
        return Model(factors, blocks, [self.owners[at] for at in order], cuts).checked("periods")

    @cached_property
    def own_factors(self) -> dict[str, Factor]:
        """The formula's factors, without the factor `period` that `in_periods` adds."""
        return {name: f for name, f in self.factors.items() if name != "period" or not self.cuts}

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """Each term of the formula, with the positions of its columns."""
        owners = np.repeat(self.owners, list(map(self._width, self.blocks)))
        return {term: np.flatnonzero(owners == term).tolist() for term in self.owners}

    def involving(self, factors: Collection[str]) -> list[int]:
        """The positions of the columns in which any of these factors has a part."""
        return [at for at, term in enumerate(self.layout) if any(f in factors for f, *_ in term)]

    def is_timed(self, term: str) -> bool:
        """Whether the term has a coefficient for each period."""
        return bool(self.cuts) and self.terms[term][0] in self.involving(["period"])

    def factors_of(self, term: str) -> list[str]:
        """The formula's factors that one of its terms multiplies."""
        blocks = (b for b, owner in zip(self.blocks, self.owners, strict=True) if owner == term)
        return [name for name, _ in max(blocks, key=len) if name in self.own_factors]

    def interactions_with(self, term: str) -> list[str]:
        """The terms that multiply this one by further factors.

        A spline holds a straight line, so `age:sex` is an interaction with `rcs(age, 4)`.
        """
        own = self.factors_of(term)

        def contains(other: list[str]) -> bool:
            held = (f in other or self.factors[f].straight_line in other for f in own)
            return len(other) > len(own) and all(held)

        return [other for other in self.terms if contains(self.factors_of(other))]

    def with_interactions(self, term: str) -> list[int]:
        """The positions of the term's columns, and of those of its interactions."""
        return [at for each in (term, *self.interactions_with(term)) for at in self.terms[each]]

    @cached_property
    def _parts(self) -> list[dict[str, tuple[int, bool]]]:
        """For each column: by factor, its level or spline column, and whether one is left out."""
        return [{name: (at, reduced) for name, at, reduced in term} for term in self.layout]

    def _holds(self, outer: int, inner: int) -> bool:
        """Whether the outer column is the inner one times further factors, if any."""
        parts = self._parts[outer]
        for name, (at, reduced) in self._parts[inner].items():
            if name not in parts:
                if name in self.own_factors and self.factors[name].straight_line not in parts:
                    return False
            # A level against the reference has a part in the reference's own column too.
            elif parts[name][0] != at and not (reduced and parts[name] == (0, False)):
                return False
        return True

    def columns_containing(self, column: int) -> list[int]:
        """The column, and each product of it with further factors of the formula."""
        return [other for other in range(len(self.layout)) if self._holds(other, column)]

    def margins_of(self, column: int) -> list[list[int]]:
        """The columns of the lower terms that this column, a product, contains.

        Each comes as a list: of one position, or of one for each period if it has periods.
        """
        if len(self.layout[column]) == 1:
            return []
        timed = list(self.in_each_period().values())
        steady = [[at] for at in range(len(self.layout)) if not any(at in each for each in timed)]
        return [
            own for own in (*steady, *timed) if column not in own and self._holds(column, own[0])
        ]

    def interacts(self, factor: str) -> bool:
        """Whether the factor is multiplied by another factor of the formula."""
        return any(
            self.owners[at] != factor for at, b in enumerate(self.blocks) if factor in dict(b)
        )

    @property
    def columns(self) -> list[str]:
        """The data's columns that the model reads."""
        return list(
            dict.fromkeys(c for f in self.own_factors.values() for c in f.expression.columns)
        )

    def _choices(self, name: str, reduced: bool) -> list[tuple[str, int, bool]]:
        """A factor's columns, as (name, position, reduced). Reduced, the first is left out."""
        factor = self.factors[name]
        first = 1 if reduced else 0
        return [(name, at, reduced) for at in range(first, len(factor.levels or factor.suffixes))]

    @cached_property
    def layout(self) -> list[tuple[tuple[str, int, bool], ...]]:
        """For each column, the factors' columns that it multiplies, as `_choices` gives them.

        Within a block, the first factor varies fastest.
        """
        return [
            combination[::-1]
            for each in self.blocks
            for combination in itertools.product(*(self._choices(*f) for f in reversed(each)))
        ]

    def coefficients(self) -> list[Coefficient]:
        """What each column is."""
        return list(map(self.coefficient, range(len(self.layout))))

    def coefficient(self, column: int, renamed: dict[str, str] | None = None) -> Coefficient:
        """What one column is. `renamed` gives other names to some of the data's columns."""

        def part(name: str, at: int, reduced: bool) -> Part:
            factor = self.factors[name]
            if renamed and not renamed.keys().isdisjoint(factor.expression.columns):
                name = factor.expression.name(renamed)
            if factor.levels is None:
                return Part(name, suffix=factor.suffixes[at])
            return Part(name, factor.levels[at], reduced)

        term = self.layout[column]
        parts = tuple(part(*each) for each in term if each[0] in self.own_factors)
        periods = [at + 1 for name, at, _ in term if name not in self.own_factors]
        return Coefficient(parts, periods[0] if periods else None)

    def names(self) -> list[str]:
        """The columns' names: `stage[T.2]`, `log(crp):X2`, `x:period[1]`."""
        return list(map(str, self.coefficients()))

    def labels(self) -> list[str]:
        """Names for people: `stage: 4 vs 1`, `log(crp) × X2`."""

        def part(name: str, at: int, reduced: bool) -> str:
            factor = self.factors[name]
            if factor.levels is None:
                return name + factor.suffixes[at]
            if name == "period" and self.cuts:
                return f"time {period_labels(self.cuts)[at]}"
            tree = factor.expression.tree
            if isinstance(tree, ast.Call) and isinstance(tree.args[0], ast.Name):
                name = factor.expression.columns[0]
            label = f"{name}: {factor.levels[at]}"
            return f"{label} vs {factor.levels[0]}" if reduced else label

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
        """The model matrix (rows, terms) for these variables."""
        blocks = {name: block(factor.value(variables)) for name, factor in self.factors.items()}
        return self.assemble(blocks, rows)

    def over_periods(self, blocks: Mapping[str, Floats], rows: int) -> Floats:
        """The model matrix in each period (periods, rows, terms), for values that stay fixed.

        `blocks` has the `block` of each of the formula's own factors.
        """
        if not self.cuts:
            return self.assemble(blocks, rows)[None]
        each = np.eye(len(self.cuts) + 1)[:, None].repeat(rows, axis=1)
        return np.stack([self.assemble({**blocks, "period": period}, rows) for period in each])

    def in_each_period(self) -> dict[Coefficient, list[int]]:
        """Each column that has a coefficient for each period, with their positions."""
        found: dict[Coefficient, list[int]] = {}
        for at, coefficient in enumerate(self.coefficients() if self.cuts else ()):
            if coefficient.period is not None:
                found.setdefault(coefficient.in_any_period, []).append(at)
        return found
