"""Conditions on the user's columns: `subset`, and those that say who was sampled."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.data import values
from casecohort_lib.data.values.missing import present
from casecohort_lib.data.values.variables import Category, Variable, category_of, is_missing
from casecohort_lib.errors import Findings, InputError, counted
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.formula.syntax import Expression, parse_expression
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.intake.reading import Reading


def parse_condition(text: str, key: str) -> Expression:
    """Parse the condition that stands under `key`, and name that key in any error."""
    try:
        return parse_expression(text)
    except InputError as error:
        raise InputError(error.notice.after(f"'{key}': {text[:200]!r} ")) from None


@dataclass(frozen=True)
class Condition:
    """A condition worked out for each row: 1, 0, or NaN if it is undecided."""

    key: str
    holds: Floats
    variables: dict[str, Variable]
    expression: Expression

    @classmethod
    def read(cls, reading: Reading, text: str, key: str) -> "Condition":
        """Work out the condition `text`, which stands under `key`, for every row.

        Raises InputError if it is no condition, or if nobody meets a `subset` or `sampled`.
        """
        expression = parse_condition(text, key)
        variables = {name: _variable(reading, expression, name) for name in expression.columns}
        try:
            value = evaluate(expression, variables, {}, reading.findings)
            holds = value.as_numbers() if isinstance(value, Category) else value
            if holds is None or holds.ndim > 1 or ((holds != 0) & (np.abs(holds - 1) > 0)).any():
                raise InputError("is not a condition. Compare a column with a value: age >= 50.")
        except InputError as error:
            raise InputError(error.notice.after(f"'{key}': {expression.name()!r} ")) from None
        if not (holds == 1).any():
            if key in ("subset", "sampled"):
                raise InputError(
                    f"'{key}': nobody meets {expression.name()!r}. Check the condition."
                )
            reading.findings.warn(f"'{key}': nobody meets {expression.name()!r}.")
        return cls(key, holds, variables, expression)

    def decided(self, reading: Reading, needed: Bools | bool = True) -> Bools:
        """Marks the rows in which it holds. Raises InputError if a `needed` row is undecided."""
        if (unknown := np.isnan(self.holds) & needed).any():
            name = max(self.variables, key=lambda n: is_missing(self.variables[n])[unknown].sum())
            column = reading.column(name)
            raise InputError(
                f"{column.where} leaves '{self.key}' undecided for "
                f"{counted(int(unknown.sum()), 'row')} ({column.rows(unknown)}). Fill the values "
                f"in, or say what becomes of these rows with is_missing({name})."
            )
        return np.asarray(self.holds == 1)


def _variable(reading: Reading, condition: Expression, name: str) -> Variable:
    """A column as the condition needs it. Of dates it can only ask whether they are missing."""
    column = reading.column(name)
    if not condition.reads_values(name) and values.kind(column) == "date":
        return np.where(present(column).codes < 0, np.nan, 0.0)
    if reading.declared.get(name):
        trial = Findings()
        category_of(column, reading.declared[name], trial)
        if trial.problems:  # the subset may be there to leave out the undeclared levels
            return category_of(column, None, reading.findings)
    return reading.variable(name)
