"""Columns as a file holds them, before anyone says what they mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.spreadsheet_errors import error_rows
from casecohort_lib.data.storage import Cells, Text, from_series, with_gaps
from casecohort_lib.errors import Findings, counted, listed


@dataclass(frozen=True)
class Spelling:
    """How a file writes its values."""

    decimal: str | None = None  # as the config states it
    usual_decimal: str | None = "."  # as the rest of the file suggests; None if it does not
    date_format: str | None = None
    missing_values: tuple[str, ...] = ()  # listed for every column
    key: str | None = "data"  # where in the config these are set; a DataFrame has no settings
    below_limit: str | None = None
    own_missing_values: tuple[str, ...] = ()  # listed for this column

    @property
    def missing_codes(self) -> tuple[str, ...]:
        """All that the config makes missing in this column."""
        return (*self.own_missing_values, *self.missing_values)

    def setting(self, name: str) -> str | None:
        """The setting's name in the config, if the user can set it."""
        return self.key and f"{self.key}.{name}"


@dataclass(frozen=True, eq=False)
class Column:
    """One column, with what it takes to say where in the file a value stands."""

    name: str
    file: str
    cells: Cells
    row_numbers: range | NDArray[np.int64]  # 0 where a joined file has no row for the person
    spelling: Spelling = Spelling()
    code_labels: Mapping[str, str] = field(default_factory=dict)
    joined_to: "Column | None" = None  # the main file's identifiers
    label: str | None = None  # the variable's label in a SAS, Stata, SPSS or R file
    errors: NDArray[np.bool_] | None = None  # marks the cells that held a spreadsheet's error

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def where(self) -> str:
        """The start of a message about the column, as in "cohort.csv: column 'age'"."""
        return f"{self.file}: column {self.name!r}"

    def take(self, index: NDArray[Any]) -> "Column":
        """The rows at these positions, under their old row numbers."""
        index = _positions(index)
        return replace(
            self,
            cells=self.cells[index],
            row_numbers=self._row_numbers_at(index),
            joined_to=None if self.joined_to is None else self.joined_to.take(index),
            errors=None if self.errors is None else self.errors[index],
        )

    def aligned(self, index: NDArray[Any], identifiers: "Column") -> "Column":
        """Like `take`, onto the rows of another file; position -1 gives a missing value."""
        return replace(
            self,
            cells=with_gaps(self.cells, index),
            row_numbers=np.where(index < 0, 0, self._row_numbers_at(index)),
            joined_to=identifiers,
            errors=None if self.errors is None else self.errors[index] & (index >= 0),
        )

    def rows(self, mask_or_index: NDArray[Any] | Sequence[int]) -> str:
        """'row 3', or 'rows 14, 88 and 301', as the user sees them in the file."""
        index = _positions(mask_or_index)
        numbers = self._row_numbers_at(index)
        if self.joined_to is None or numbers.all():
            return rows_in_words(numbers)
        absent = f"{self.joined_to.rows(index[numbers == 0])} of {self.joined_to.file}"
        absent += f", not found in {self.file}"
        return f"{rows_in_words(numbers[numbers > 0])}, and {absent}" if numbers.any() else absent

    def _row_numbers_at(self, index: NDArray[Any]) -> NDArray[np.int64]:
        if isinstance(self.row_numbers, range):
            first = np.where(index < 0, self.row_numbers.stop, self.row_numbers.start)
            return np.asarray(first + index)
        return np.asarray(self.row_numbers[index])


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns that were asked for, under the names they were asked for by."""

    file: str
    names: list[str]
    length: int
    columns: dict[str, Column]


def from_frame(frame: pd.DataFrame, wanted: Sequence[str], findings: Findings) -> Sheet:
    """The wanted columns of a DataFrame. Rows count from 1, whatever the index."""
    file = "the table"
    headers = Headers(file, [str(name) for name in frame.columns])
    columns = {}
    for name, position in headers.locate(wanted, findings).items():
        series = frame.iloc[:, position]
        if series.dtype.kind == "m":
            findings.warn(f"{file}: column {name!r} holds durations, which are read as days.")
        cells = from_series(series)
        if isinstance(cells, np.ndarray) and cells.dtype == np.float64:
            cells = cells.copy()  # these go into a result as they are; the frame may yet be edited
        columns[name] = Column(name, file, cells, range(1, len(frame) + 1), Spelling(key=None))
    return Sheet(file, headers.names, len(frame), without_errors(columns, findings))


def without_errors(columns: Mapping[str, Column], findings: Findings) -> dict[str, Column]:
    """One file's columns, with spreadsheet errors such as #DIV/0! made missing and counted."""
    cleaned = dict(columns)
    counts = []
    file = ""
    for name, column in columns.items():
        # SPSS exports its ordinary missing values as #NULL!.
        rows = error_rows(column.cells, expected=["#NULL!", *column.spelling.missing_codes])
        if rows is None:
            continue
        assert isinstance(column.cells, Text)
        cells = replace(column.cells, codes=np.where(rows, -1, column.cells.codes))
        cleaned[name] = replace(column, cells=cells, errors=rows)
        counts.append(f"{counted(int(rows.sum()), 'cell')} of {name!r}")
        file = column.file
    if counts:
        findings.warn(
            f"{file} has a spreadsheet's error, such as #DIV/0!, in {listed(counts)}. "
            "They count as missing."
        )
    return cleaned


def rows_in_words(numbers: NDArray[Any] | Sequence[int], most: int = 5) -> str:
    """'row 3', or 'rows 14, 88 and 301'. Past `most` rows, the rest are only counted."""
    if len(numbers) == 0:
        return "no row"
    shown = [str(number) for number in numbers[:most]]
    if len(numbers) > most:
        shown.append(f"{len(numbers) - most:,} more")
    return f"{'row' if len(numbers) == 1 else 'rows'} {listed(shown, most + 1)}"


def _positions(mask_or_index: NDArray[Any] | Sequence[int]) -> NDArray[np.intp]:
    array = np.asarray(mask_or_index)
    return np.flatnonzero(array) if array.dtype == bool else array.astype(np.intp, copy=False)
