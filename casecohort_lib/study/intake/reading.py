"""Typed access to the user's columns, which notes each problem and carries on."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.columns import Column, Sheet, from_frame
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.data.values.variables import (
    Category,
    Variable,
    category_of,
    combine,
    is_missing,
    variable_of,
)
from casecohort_lib.errors import CaseCohortError, Findings, counted, suggestion
from casecohort_lib.formula.learning import Locate
from casecohort_lib.formula.syntax import Expression
from casecohort_lib.stats.arrays import Bools, Floats, Ints

V = TypeVar("V", Floats, Category, Variable)


@dataclass(frozen=True)
class Opener:
    """The user's data, in a file or in memory. `names` gives its headers, and `sheet` reads
    columns.
    """

    names: Callable[[], list[str]]
    sheet: Callable[[Sequence[str], Findings], Sheet]

    @classmethod
    def of_source(cls, source: Source, id: str | None) -> "Opener":
        """For a file and those joined to it. `id` is the column by which they are joined."""
        return cls(
            names=lambda: read_names(source),
            sheet=lambda wanted, findings: read_sheet(source, wanted, findings, id),
        )

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Opener":
        """For a DataFrame that is passed from Python."""
        return cls(
            names=lambda: list(map(str, frame.columns)),
            sheet=lambda wanted, findings: from_frame(frame, wanted, findings),
        )


class Reading:
    """A sheet's columns, read as numbers or categories. What is wrong goes to `findings`.

    `declared` has the columns that `categorical` lists, each with its levels if the config states
    them.
    """

    def __init__(
        self, sheet: Sheet, categorical: dict[str, list[str] | None], findings: Findings
    ) -> None:
        self.sheet = sheet
        self.findings = findings
        self._has_all = not findings.problems  # an absent column has been noted as one
        # Through the headers: two spellings may be one column, or `T` and `t` may be two.
        headers = Headers(sheet.file, sheet.names if categorical else [])
        levels = {at: each for key, each in categorical.items() for at in headers.candidates(key)}
        self.declared = {
            name: levels[at]
            for name in sheet.columns
            for at in headers.candidates(name)
            if at in levels
        }

    def of(self, sheet: Sheet) -> "Reading":
        """The same columns, with other rows."""
        other = copy.copy(self)
        other.sheet = sheet
        return other

    def quiet(self) -> "Reading":
        """The same columns, for a first look whose findings are thrown away."""
        other = copy.copy(self)
        other.findings = Findings()
        return other

    def check_declared(self, names: Sequence[str]) -> None:
        """Note a problem for each name under `categorical` that is no column.

        A misspelled name would otherwise leave its column a number, in silence.
        """
        headers = Headers(self.sheet.file, self.sheet.names)
        for name in names:
            if headers.candidates(name):
                continue
            self.findings.problem(
                f"'categorical' lists {name!r}, but {self.sheet.file} has no such column."
                + (suggestion(name, self.sheet.names) or " Remove it.")
            )

    def has(self, *names: str | None) -> bool:
        """Whether all these columns were read. None, for a key that is not set, counts as read."""
        absent = [name for name in names if name is not None and name not in self.sheet.columns]
        if absent and self._has_all:  # to go on without it would give a wrong number in silence
            raise CaseCohortError(
                f"The column {absent[0]!r} is used, but was never read. This is a fault in "
                "casecohort: please report it."
            )
        return not absent

    def column(self, name: str, rows: Ints | None = None) -> Column:
        """The column as the file holds it, at `rows` (increasing positions) or whole."""
        column = self.sheet.columns[name]
        return column if rows is None or len(rows) == len(column) else column.take(rows)

    def convert(
        self,
        name: str,
        converter: Callable[[Column, Findings], V],
        needed: Bools | bool,
        advice: str,
        rows: Ints | None = None,
    ) -> V:
        """The column at `rows`, typed by `converter`.

        `needed` marks the rows that must have a value. If one has none, that is a problem, whose
        message ends with `advice`.
        """
        column = self.column(name, rows)
        own = Findings()
        result = converter(column, own)
        self.findings.extend(own)
        if needed is not False and (lacking := is_missing(result) & needed).any():
            if own.problems:  # values that could not be read are reported already
                lacking &= is_missing(category_of(column, None, Findings()))
            if lacking.any():
                self.findings.problem(
                    f"{column.where} has {counted(int(lacking.sum()), 'missing value')} "
                    f"({column.rows(lacking)}). {advice}"
                )
        return result

    def variable(
        self, name: str, rows: Ints | None = None, needed: Bools | bool = False, advice: str = ""
    ) -> Variable:
        """The column as numbers or a category. The other arguments are as in `convert`."""

        def typed(column: Column, own: Findings) -> Variable:
            return variable_of(column, self.declared, own)

        return self.convert(name, typed, needed, advice, rows)

    def strata(
        self, key: str, names: Sequence[str], rows: Ints, needed: Bools | bool = True
    ) -> Category:
        """The combinations, at `rows`, of the values of the columns listed under `key`."""

        def labels(column: Column, own: Findings) -> Category:
            return category_of(column, self.declared.get(column.name), own)

        advice = f"It is listed under '{key}', so fill these in."
        parts = [self.convert(n, labels, needed, advice, rows) for n in names if self.has(n)]
        return combine(parts, len(rows))

    def locator(self, rows: Ints) -> Locate:
        """A function that says where in the file some of these `rows` stand, for messages."""

        def locate(expression: Expression, bad: Bools) -> str:
            column = self.sheet.columns[expression.columns[0]]
            return f"{column.where}, {column.rows(rows[bad])}"

        return locate


def spread(values: V, rows: Ints, size: int) -> V:
    """Values known at some rows, as a full column that is missing elsewhere."""
    if len(rows) == size:
        return values
    if isinstance(values, Category):
        codes = np.full(size, -1, dtype=values.codes.dtype)
        codes[rows] = values.codes
        return Category(codes, values.levels, values.aliases)
    full = np.full(size, np.nan)
    full[rows] = values
    return full
