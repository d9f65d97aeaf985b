"""What a formula's factors learn from the data: knots, cuts, levels, and where the values lie."""

import ast
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from casecohort_lib.data.values.variables import Category, Variable, check_levels
from casecohort_lib.errors import Findings, InputError, Notice, counted, data_names, listing
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.formula.model import Factor, Model, block
from casecohort_lib.formula.syntax import Expression, function_name, parse_expression
from casecohort_lib.formula.terms import Formula
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.summaries import inner_range, weighted_quantiles

Locate = Callable[[Expression, Bools], str]
"""Says where in the user's file some rows are, as in "cohort.csv, rows 3 and 9"."""

_HUGE = 1e50  # well before sums of squared products overflow
_SPAN = (0.01, 0.5, 0.99)


@dataclass(frozen=True)
class Population:
    """Rows that stand for the cohort, from which quantiles and medians are taken.

    Values may be missing. `weights` takes the names of some columns, and gives the weights by which
    the rows that have them all stand for the cohort.
    """

    variables: Mapping[str, Variable]
    weights: Callable[[Sequence[str]], Floats]


@dataclass(frozen=True)
class Learner:
    """Learns formulas from complete rows. A factor that cannot be computed is a problem."""

    variables: Mapping[str, Variable]
    findings: Findings
    locate: Locate
    population: Callable[[], Population] | None = None  # these rows, unweighted, if None
    person: Ints | None = None  # of each row, if people have several
    keep_levels: bool = False  # those that nobody has, so that groups can share the terms
    states: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # by factor, if known

    def model(self, formula: Formula, key: str) -> Model:
        """The formula with its levels, knots and columns fixed. `key` names it in messages."""
        return self.assembled(formula, self.factors(formula, key), key)

    def factors(
        self, formula: Formula, key: str, known: Mapping[str, Factor] | None = None
    ) -> dict[str, Factor]:
        """Learn each of the formula's factors, except those that are `known` already."""
        factors = {}
        for name, text in formula.texts.items():
            if known and name in known:
                factors[name] = known[name]
                continue
            try:
                factors[name] = self.factor(name, text, key)
            except InputError as error:
                self.findings.problem(error.notice.after(f"'{key}': {name!r} "))
                factors[name] = Factor(text, states={}, levels=None, suffixes=[""])
            else:
                _check_margins(name, factors[name], formula, self.variables, key, self.findings)
        return factors

    def assembled(self, formula: Formula, factors: dict[str, Factor], key: str) -> Model:
        """The model that the formula's terms make of factors that have been learned."""
        blocks = formula.scoped({name for name in factors if factors[name].levels})
        # A block belongs to the first term that has all its factors.
        owners = [
            next(term for term in formula.terms if all(name in term for name, _ in scoped))
            for scoped in blocks
        ]
        model = Model(factors, blocks, list(map(":".join, owners))).checked(key)
        counts = Counter(model.names())
        by_name = {str(each): each for each in model.coefficients()}
        if twice := [each for name, each in by_name.items() if counts[name] > 1]:
            self.findings.problem(
                f"'{key}' gives two of its terms the same name, ",
                listing(twice),
                ". Rename a column or level.",
            )
        return model

    def factor(self, name: str, text: str, key: str) -> Factor:
        """Learn one factor from its `text`. A category keeps the levels that somebody has."""
        expression = parse_expression(text)
        findings = self.findings
        states = self.states.get(name) or self._states(expression)
        value = evaluate(expression, self.variables, states, findings)
        check_finite(expression, value, key, findings, self.locate)
        if not isinstance(value, Category):
            _check_size(expression, value, key, findings, self.locate)
            if value.ndim == 1:
                return Factor(text, states, levels=None, suffixes=[""])
            first = list(states.values())[-1]["first"]
            suffixes = [f"[{first + at}]" for at in range(value.shape[1])]
            return self._with_summaries(Factor(text, states, levels=None, suffixes=suffixes))
        kept = (value.counts() > 0) | self.keep_levels
        levels = list(compress(value.levels, kept))
        check_levels(len(levels), "is a category that")
        if key == "formula" and not kept.all():
            empty = list(compress(value.levels, ~kept))
            notice = Notice.of(
                f"{name!r}: nobody in the sample has ",
                data_names(empty),
                f", so the model leaves {'it' if len(empty) == 1 else 'them'} out.",
            )
            if levels and not kept[0]:
                notice = Notice.of(notice, " The reference level is ", data_names(levels[:1]), ".")
            findings.warn(notice)
        if key == "formula" and len(levels) == 1:
            report = findings.warn if self.keep_levels else findings.problem
            report(
                f"'formula': everyone in the sample has the same {name!r} (",
                data_names(levels),
                "), so it has no effect to estimate. Remove it from the formula.",
            )
        factor = Factor(text, states, levels=levels or list(value.levels[:1]) or ["?"], suffixes=[])
        return (
            self._with_summaries(factor) if expression.function in ("cut", "quantiles") else factor
        )

    def _cohort(self) -> Population:
        if self.population is not None:
            return self.population()
        rows = len(next(iter(self.variables.values())))
        return Population(self.variables, lambda _: np.ones(rows))

    def _states(self, expression: Expression) -> dict[str, Any]:
        """The knots and cuts that must not be learned from all of these rows alike.

        Quantiles come from the weighted cohort, and with episodes a person's repeated values count
        once. For anything else the result is empty, and `evaluate` fills it.
        """
        states: dict[str, Any] = {}
        if "quantiles" in expression.functions:
            cohort = self._cohort()
            evaluate(
                expression, cohort.variables, states, Findings(), cohort.weights(expression.columns)
            )
        elif self.person is not None and expression.functions:
            # A row that repeats the person's values adds nothing, so splitting one moves no knot.
            fresh = np.diff(self.person, prepend=-1) != 0
            for each in map(self.variables.__getitem__, expression.columns):
                fresh[1:] |= np.diff(each.codes if isinstance(each, Category) else each) != 0
            rows = {name: self.variables[name][fresh] for name in expression.columns}
            evaluate(expression, rows, states, Findings())
        return states

    def _peoples_values(self, column: str) -> Floats:
        """A column of numbers, in which a person's repeated value stands once."""
        values = np.asarray(self.variables[column])
        if self.person is not None:
            values = np.unique(np.column_stack([self.person, values]), axis=0)[:, 1]
        return np.asarray(values[np.isfinite(values)])

    def _with_summaries(self, factor: Factor) -> Factor:
        """The factor with the median of each group or, for a spline, its column's centiles."""
        cohort = self._cohort()
        columns = factor.expression.columns
        if factor.levels is None:
            values = cohort.variables[columns[0]]
            if len(columns) > 1 or isinstance(values, Category):
                return factor
            low, median, high = weighted_quantiles(values, cohort.weights(columns), _SPAN).tolist()
            if low < high:  # a curve's ends are printed, so neither may be one person's value
                low, high = inner_range(low, high, self._peoples_values(columns[0]), FEWEST)
            return replace(factor, span=[low, median, high])

        def medians(variables: Mapping[str, Variable], weights: Floats | float) -> Floats:
            groups = factor.value(variables)
            numbers = factor.argument(variables)
            return np.ravel(
                [weighted_quantiles(numbers, weights * g, [0.5]) for g in block(groups).T]
            )

        found = medians(cohort.variables, cohort.weights(columns))
        if np.isnan(found).any():  # a group that cases alone have
            found = np.where(np.isnan(found), medians(self.variables, 1.0), found)
        return replace(factor, medians=np.nan_to_num(found).tolist())


def check_finite(
    expression: Expression, value: Variable, key: str, findings: Findings, locate: Locate
) -> None:
    """Note a problem if a factor has no `value` in some rows, though its columns have."""
    if isinstance(value, Category):
        bad = value.codes < 0
    elif isinstance(expression.tree, ast.Name):
        return
    else:
        bad = np.asarray(~np.isfinite(block(value)).all(axis=1))
    if bad.any():
        why = "a level that the model lacks"
        if not isinstance(value, Category) or expression.function in ("cut", "quantiles"):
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


def _check_margins(
    name: str,
    factor: Factor,
    formula: Formula,
    variables: Mapping[str, Variable],
    key: str,
    findings: Findings,
) -> None:
    """Warn if a 0/1 factor stands in an interaction whose lower term is absent.

    True and false are numbers here and a category in R, and only then do the two models differ.
    """
    present = set(map(frozenset, ((), *formula.terms)))
    terms = [t for t in formula.terms if name in t and frozenset(t) - {name} not in present]
    tree = factor.expression.tree
    while isinstance(tree, ast.Call) and function_name(tree) == "I":
        tree = tree.args[0]
    if key == "missing.formula" or not terms or factor.levels or isinstance(tree, ast.BinOp):
        return
    if np.isin(block(factor.value(variables)), (0, 1)).all():
        inner = name[2:-1] if factor.expression.function == "I" else factor.text.strip()
        inner = inner.strip("`") if inner.strip("`").isidentifier() else inner
        others = ":".join(each for each in terms[0] if each != name)
        findings.warn(
            f"'{key}': in {':'.join(terms[0])!r}, {name!r} counts as 1 or 0, so {others!r} has no "
            "effect where it is 0 or false. R gives TRUE and FALSE an effect each: for that, write "
            f"C({inner}) in its place throughout. To keep this model, write I(1 * ({inner}))."
        )
