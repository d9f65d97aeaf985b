"""Counts what reading did to the data: codes made missing, limits made numbers, rows not found."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.label_matching import numeral
from casecohort_lib.data.values.detection_limits import rows_below_limit
from casecohort_lib.data.values.missing import rows_by_code
from casecohort_lib.data.values.numerals import MANY
from casecohort_lib.errors import Findings, counted, listed
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.flow import BelowLimit, Blanked
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.subjects import Subjects


def count_missing_codes(
    reading: Reading, intake: Intake, subjects: Subjects, identifiers: Collection[str]
) -> list[Blanked]:
    """What each code under `missing_values` blanked in each column that is read.

    Warns where a code that is listed for every column blanked what look like real values. The
    `identifiers` are passed over, since no code applies to them.
    """
    found = []
    doubtful: dict[str | None, list[str]] = {}  # by the setting that lists the code
    for name, column in reading.sheet.columns.items():
        if name in identifiers:
            continue
        for code, rows in rows_by_code(column, keep=_stated_values(reading, intake, name)):
            count = int(rows.sum())
            sampled = _sampled_among(subjects, rows)
            found.append(Blanked(column=name, code=code, in_file=count, sampled=sampled))
            if code not in column.spelling.own_missing_values and _looks_real(column, code):
                hits = doubtful.setdefault(column.spelling.setting("missing_values"), [])
                hits.append(f"{code} in {name!r} ({counted(count, 'value')})")
    for setting, hits in doubtful.items():
        reading.findings.warn(
            f"{setting} holds for every column, and blanks numbers that lie among a column's "
            f"other values: {listed(hits)}. If they are real, the estimates are biased. List each "
            "code under the columns that it is meant for, as in missing_values: {COLUMN: [CODE]}."
        )
    return found


def missing_codes(reading: Reading, names: Iterable[str]) -> dict[str, list[str]]:
    """For each of these columns that has any, the codes that the config makes missing in it."""
    codes = {name: reading.column(name).spelling.missing_codes for name in names}
    return {name: list(own) for name, own in codes.items() if own}


def count_spreadsheet_errors(reading: Reading, identifiers: Collection[str]) -> dict[str, int]:
    """How many cells such as #DIV/0! were made missing, in each column but the `identifiers`."""
    return {
        name: int(column.errors.sum())
        for name, column in reading.sheet.columns.items()
        if name not in identifiers and column.errors is not None and column.errors.any()
    }


def count_below_limit(
    reading: Reading, subjects: Subjects, beyond_sample: Collection[str]
) -> list[BelowLimit]:
    """How many values such as '<0.2' were given a number, in each column that is read.

    People outside the sample count only in the columns of `beyond_sample`.
    """
    found = []
    for name, column in reading.sheet.columns.items():
        rule = column.spelling.below_limit
        if rule is None or name in reading.declared:
            continue
        rows = rows_below_limit(column)
        if rows.any() and values.kind(column) == "number":
            outside = subjects.episodes.any(rows) & subjects.included & ~subjects.measured
            found.append(
                BelowLimit(
                    column=name,
                    rule=rule,
                    in_file=int(rows.sum()),
                    sampled=_sampled_among(subjects, rows),
                    unsampled=int(outside.sum()) if name in beyond_sample else 0,
                )
            )
    return found


def warn_of_absent_rows(reading: Reading, intake: Intake, subjects: Subjects) -> None:
    """Count the sampled people whom a joined file lacks. The others are seldom in an assay file."""
    size = int((subjects.included & subjects.measured).sum())
    who = "sampled people" if intake.sampling.is_sampled else "people"
    for file, absent in _absent_rows(reading):
        if count := _sampled_among(subjects, absent):
            reading.findings.warn(
                f"{file} has no row for {count:,} of the {size:,} {who} in "
                f"{reading.sheet.file}. Its columns are missing for them."
            )


def _absent_rows(reading: Reading) -> Iterator[tuple[str, Bools]]:
    """Each joined file's name, and the rows of the main file that it has no match for."""
    previous = None
    for column in reading.sheet.columns.values():
        # The thousands of markers of one file share their row numbers.
        if column.joined_to is not None and column.row_numbers is not previous:
            previous = column.row_numbers
            yield column.file, np.asarray(column.row_numbers) == 0


def _sampled_among(subjects: Subjects, rows: Bools) -> int:
    """How many people in the sample have one of these rows of the file."""
    return int((subjects.episodes.any(rows) & subjects.included & subjects.measured).sum())


def _stated_values(reading: Reading, intake: Intake, name: str) -> list[str]:
    """The column's values that the config names as levels or events, and no code blanks."""
    events = intake.outcome.event if name == intake.outcome.status else None
    return [*(reading.declared.get(name) or ()), *(events or ())]


def _looks_real(column: Column, code: str) -> bool:
    """Whether the code is a number that the column could well hold in earnest."""
    number = numeral(code.replace(",", "."))
    if number is None or values.kind(column) not in ("number", "labelled"):
        return False
    others = values.numbers(replace(column, code_labels={}), Findings())
    return _lies_among(float(number), np.unique(others[~np.isnan(others)]))


def _lies_among(number: float, distinct: Floats) -> bool:
    """Inside their range or, if they are many, one step beyond it, as an age of 99 may be."""
    if len(distinct) < 2 or number < 0 <= distinct[0]:
        return False
    step = np.median(np.diff(distinct)) if len(distinct) > MANY else 0.0
    return bool(distinct[0] - step <= number <= distinct[-1] + step)
