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
from casecohort_lib.errors import Findings, counted, suggestion
from casecohort_lib.formula.learning import Locate
from casecohort_lib.formula.syntax import Expression
from casecohort_lib.stats.arrays import Bools, Floats, Ints

V = TypeVar("V", Floats, Category, Variable)


@dataclass(frozen=True)
class Opener:
    """The user's data, in a file or in memory."""

    names: Callable[[], list[str]]
    sheet: Callable[[Sequence[str], Findings], Sheet]

    @classmethod
    def of_source(cls, source: Source, id: str | None) -> "Opener":
        return cls(lambda: read_names(source), lambda want, f: read_sheet(source, want, f, id))

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Opener":
        return cls(
            lambda: list(map(str, frame.columns)), lambda want, f: from_frame(frame, want, f)
        )


class Reading:
    def __init__(
        self, sheet: Sheet, categorical: dict[str, list[str] | None], findings: Findings
    ) -> None:
        self.sheet, self.findings = sheet, findings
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
        """For a first look, whose findings a later reading makes again."""
        other = copy.copy(self)
        other.findings = Findings()
        return other

    def check_declared(self, names: Sequence[str]) -> None:
        """A slip in a name under `categorical` would leave its column a number, in silence."""
        headers = Headers(self.sheet.file, self.sheet.names)
        for name in (name for name in names if not headers.candidates(name)):
            self.findings.problem(
                f"'categorical' lists {name!r}, but {self.sheet.file} has no such column."
                + (suggestion(name, self.sheet.names) or " Remove it.")
            )

    def has(self, *names: str | None) -> bool:
        return all(name is None or name in self.sheet.columns for name in names)

    def column(self, name: str, rows: Ints | None = None) -> Column:
        """`rows` are increasing positions, so as many as the file has means all of them."""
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
        """The column at `rows`. It is a problem if a `needed` value is missing."""
        column, own = self.column(name, rows), Findings()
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
        def typed(column: Column, own: Findings) -> Variable:
            return variable_of(column, self.declared, own)

        return self.convert(name, typed, needed, advice, rows)

    def strata(
        self, key: str, names: Sequence[str], rows: Ints, needed: Bools | bool = True
    ) -> Category:
        """The combinations of some columns' values, at `rows`."""

        def labels(column: Column, own: Findings) -> Category:
            return category_of(column, self.declared.get(column.name), own)

        advice = f"It is listed under '{key}', so fill these in."
        parts = [self.convert(n, labels, needed, advice, rows) for n in names if self.has(n)]
        return combine(parts, len(rows))

    def locator(self, rows: Ints) -> Locate:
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
