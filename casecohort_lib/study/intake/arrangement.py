"""Which rows are whose: a person's episodes stand together, and imputed copies side by side."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from casecohort_lib import limits
from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.storage import Text
from casecohort_lib.data.values.variables import Category, compact
from casecohort_lib.errors import Findings, InputError, counted, quoted
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.times import read_times
from casecohort_lib.study.tables import text

TWO_ROWS = (
    "If subcohort cases stand on two rows, as SAS and Stata prepare them for Barlow's method, keep "
    "one row for each: from the person's own entry to the event, marked as a case and as a member."
)
SEVERAL_ROWS = (
    f"{TWO_ROWS} For rows over (start, stop], set 'episodes'. For stacked imputed copies, name "
    "the column that numbers them under 'imputations'."
)


@dataclass(frozen=True)
class Arrangement:
    """The file's rows, sorted so that each person's episodes and each imputed copy stand together.

    `reading` has the first copy's rows. `stacked` has every copy's, one copy after another and each
    in the same order. Without imputations the two are the same.
    """

    reading: Reading
    stacked: Reading
    copies: list[str]  # empty without imputations
    ids: ExtensionArray  # of the rows of `reading`
    episodes: Episodes
    positions: Ints | None = None  # of the stacked rows in the file, if they were moved

    def in_every_copy(self, rows: Ints) -> Ints:
        """The positions in `stacked` of these rows of the first copy, repeated for each copy."""
        starts = self.reading.sheet.length * np.arange(len(self.copies))
        return (starts[:, None] + rows).ravel() if self.copies else rows

    def describing_people(self, first: Collection[str], last: Collection[str]) -> "Arrangement":
        """The same rows, with some columns made constant within each person.

        The columns in `first` take the value of the person's first row, and those in `last` that of
        their last.
        """
        if self.episodes.person is None:
            return self
        rows = np.arange(len(self.ids))
        sources = dict.fromkeys(first, self.episodes.spread(self.episodes.first(rows)))
        sources |= dict.fromkeys(last, self.episodes.spread(self.episodes.last(rows)))

        def rewritten(reading: Reading, sources: dict[str, Ints]) -> Reading:
            columns = {
                name: column.take(sources[name]) if name in sources else column
                for name, column in reading.sheet.columns.items()
            }
            return reading.of(replace(reading.sheet, columns=columns))

        of_copies = {name: self.in_every_copy(each) for name, each in sources.items()}
        return replace(
            self,
            reading=rewritten(self.reading, sources),
            stacked=rewritten(self.stacked, of_copies),
        )

    def check_constant(self, names: list[str], key: str) -> None:
        """Note a problem if one of these columns, used under `key`, changes within a person."""
        if self.episodes.person is None:
            return
        last = self.episodes.spread(self.episodes.last(np.arange(len(self.ids))))
        hint = f" {TWO_ROWS}" if key in ("subcohort", "weights") else ""
        for column in map(self.reading.column, filter(self.reading.has, names)):
            if (bad := _differs(column, last)).any():
                self.reading.findings.problem(
                    f"{column.where} changes within a person ({column.rows(bad)}). It is used "
                    f"under '{key}', which describes people: give all of a person's rows one "
                    f"value.{hint}"
                )


def arrange(reading: Reading, intake: Intake, design_columns: list[str]) -> Arrangement:
    """Sort the file's rows by imputed copy, person and time, and read the identifiers.

    `design_columns` must be the same in every copy. If the rows cannot be put in order, the
    problems found so far are raised.
    """
    selection = intake.selection
    findings = reading.findings
    if not selection.episodes and selection.imputations is None:
        ids = _identifiers(reading, intake, repeats=intake.sampling.sets is not None)
        return Arrangement(reading, stacked=reading, copies=[], ids=ids, episodes=Episodes())
    findings.raise_problems()
    copy = np.zeros(reading.sheet.length, dtype=np.intp)
    copies: list[str] = []
    kept: Ints = np.arange(len(copy))
    if selection.imputations is not None:
        kept, copy, copies = _completed_copies(reading, selection.imputations)
        reading = _taken(reading, kept)
    # Rows are sorted by copy, then person, matched set and time. lexsort takes the last key first.
    keys: list[NDArray[Any]] = [copy]
    if selection.id is not None:
        person_codes, _ = _identifiers(reading, intake, repeats=True).factorize()
        keys.insert(0, person_codes)
    if (sets := intake.sampling.sets) is not None:
        keys.insert(0, reading.strata("sets", [sets], np.arange(len(copy))).codes)
    if selection.episodes:
        _, exit_ = read_times(reading.quiet(), intake.outcome, needed=False)
        keys.insert(0, exit_)
    findings.raise_problems()
    order = np.lexsort(keys)
    stacked = _taken(reading, order)
    size = int(np.count_nonzero(copy == 0))
    first = _taken(stacked, np.arange(size)) if copies else stacked
    if copies:
        _check_copies(stacked, size, design_columns)
    repeats = selection.episodes or intake.sampling.sets is not None
    ids = _identifiers(first, intake, repeats)
    person = pd.factorize(keys[-2][order[:size]])[0] if selection.episodes else None
    if person is not None and person[-1] == size - 1:
        findings.warn(
            "'episodes' is set, but no value of 'id' stands on two rows, so each row counts as a "
            "person. 'id' must name the person, and not the row."
        )
    return Arrangement(
        reading=first,
        stacked=stacked,
        copies=copies,
        ids=ids,
        episodes=Episodes(person),
        positions=kept[order],
    )


def _taken(reading: Reading, rows: Ints) -> Reading:
    columns = {name: column.take(rows) for name, column in reading.sheet.columns.items()}
    return reading.of(replace(reading.sheet, length=len(rows), columns=columns))


def _identifiers(reading: Reading, intake: Intake, repeats: bool) -> ExtensionArray:
    """Each row's identifier, or its number if there is no `id`. `repeats` allows duplicates."""
    name = intake.selection.id
    if name is None or not reading.has(name):
        numbers = pa.array(np.arange(1, reading.sheet.length + 1))
        as_text: ExtensionArray = text(numbers.cast(pa.large_string()))
        return as_text
    advice = f"Keep one row for each person. {SEVERAL_ROWS}"
    if intake.sampling.nested is not None:
        advice = "'nested' needs the cohort's file. For matched sets, use 'estimator: conditional'."
    return values.identifiers(
        reading.column(name), reading.findings, None if repeats else advice
    ).array


def _differs(column: Column, other: Ints) -> Bools:
    """Marks the rows whose value is not that of the row which `other` gives for them."""
    cells = column.cells.codes if isinstance(column.cells, Text) else column.cells
    return np.asarray((cells != cells[other]) & ~(pd.isna(cells) & pd.isna(cells[other])))


def _completed_copies(reading: Reading, name: str) -> tuple[Ints, Ints, list[str]]:
    """The rows of the completed copies, the copy of each row, and the copies' names.

    A copy numbered 0 is the data before imputation, and is left out.
    """
    copy = reading.strata("imputations", [name], np.arange(reading.sheet.length))
    reading.findings.raise_problems()
    (original,) = copy.find([0])
    rows = np.flatnonzero(copy.codes != original)
    _refuse_uneven(reading, copy)
    copy = compact(copy[rows])
    if original is not None:
        skipped = counted(reading.sheet.length - len(rows), "row")
        reading.findings.warn(f"'imputations': copy 0 ({skipped}) is the original, and is skipped.")
    if not 2 <= len(copy.levels) <= limits.GROUPS:
        raise InputError(
            f"{reading.column(name).where} numbers {counted(len(copy.levels), 'copy', 'copies')}. "
            f"'imputations' needs from 2 to {limits.GROUPS:,} completed copies, stacked in one "
            "file."
        )
    return rows, copy.codes.astype(np.intp), list(copy.levels)


def _refuse_uneven(reading: Reading, copy: Category) -> None:
    sizes = copy.counts()
    copies = copy.levels
    if (sizes != sizes[0]).any():
        odd = int(np.argmax(sizes != sizes[0]))
        raise InputError(
            f"{reading.sheet.file}: the copies {quoted([copies[0], copies[odd]])} have "
            f"{sizes[0]:,} and {sizes[odd]:,} rows. Each copy needs everyone: in Stata, "
            "'mi convert flong'; in mice, complete(imp, \"long\")."
        )


def _check_copies(stacked: Reading, size: int, names: list[str]) -> None:
    """Raise if one of these columns differs between the copies, which have `size` rows each."""
    findings: Findings = stacked.findings
    for column in map(stacked.column, names):
        if (bad := _differs(column, np.arange(len(column)) % size)).any():
            findings.problem(
                f"{column.where} differs between the copies of 'imputations' ({column.rows(bad)}). "
                "Only covariates may be imputed, and not who is analysed, how they were sampled "
                "or their follow-up. Without 'id', the copies must be in the same order."
            )
    findings.raise_problems()
