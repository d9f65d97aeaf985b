"""Dates, and the years between them. Day and month are never guessed."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from casecohort_lib.data.columns import Column
from casecohort_lib.data.storage import DATE, Text, to_numpy
from casecohort_lib.data.values.missing import describe, or_list_as_missing, present, stored
from casecohort_lib.errors import Findings, Notice

DAYS_IN_YEAR = 365.25
# Outside these years a date is a slip or a stand-in for "unknown", such as 9999-12-31.
EARLIEST = np.datetime64("1800-01-01")
LATEST = np.datetime64("2200-01-01")

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_CLOCK = (
    r"(?:[T :]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)
_UNAMBIGUOUS = [
    re.compile(date + _CLOCK, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        r"(?P<day>\d{1,2})[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})[-. ]+(?P<day>\d{1,2})[-, ]+(?P<year>\d{4})",
    )
]
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)( .*)?")
DATE_SHAPE = (
    r"(?i)(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d\d|\d{4})"
    rf"|\d{{1,2}}[-/. ]*({'|'.join(_MONTH_NUMBERS)})[-/., ]*(\d\d|\d{{4}})"
    rf"|({'|'.join(_MONTH_NUMBERS)})[-. ]+\d{{1,2}}[-, ]+\d{{4}})([T :].*)?"
)


def unambiguous_date(word: str) -> datetime.datetime | None:
    """A date that starts with its year or names its month, with any time of day."""
    for pattern in _UNAMBIGUOUS:
        if found := pattern.fullmatch(word):
            month = found["month"].lower()
            hour = int(found["hour"] or 0)
            if found["half"]:
                hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
            with suppress(ValueError):
                number = _MONTH_NUMBERS.get(month) or int(month)
                start = datetime.datetime(
                    int(found["year"]), number, int(found["day"]), hour, int(found["minute"] or 0)
                )
                return start + datetime.timedelta(seconds=min(float(found["second"] or 0), 59.999))
    return None


def formatted_date(word: str, date_format: str) -> datetime.datetime | None:
    """The date that the word spells in this strptime format, with any time of day."""
    # strptime would read 2020115 as the 5th of November, although it may be 15 January.
    if re.fullmatch("(%[Yymd])+", date_format):
        digits = len(date_format) + 2 * date_format.count("%Y")
        if len(word) != digits:
            return None
    for clock in ("", " %H:%M", " %H:%M:%S"):
        with suppress(ValueError, re.error):
            return datetime.datetime.strptime(word, date_format + clock).replace(tzinfo=None)
    return None


def dates(column: Column, findings: Findings) -> NDArray[np.datetime64]:
    """The column's dates, NaT where missing."""
    if not isinstance(column.cells, Text) and column.cells.dtype.kind == "M":
        values = stored(column)
    else:
        values = _from_text(column, findings)
    bad = (values < EARLIEST) | (values >= LATEST)
    if bad.any():
        outside = "outside the years 1800 to 2199"
        findings.problem(
            f"{describe(column, bad, 'is ' + outside, 'are ' + outside)} "
            f"Correct the file, or {or_list_as_missing(column, bad)}."
        )
        return np.where(bad, np.datetime64("NaT"), values)
    return values


def _from_text(column: Column, findings: Findings) -> NDArray[np.datetime64]:
    text = present(column)
    date_format = column.spelling.date_format
    key = column.spelling.setting("date_format")
    if date_format is None:
        with suppress(pa.ArrowInvalid):
            return text.spread(to_numpy(text.words.cast(pa.timestamp("us"))), "NaT")
    elif not all(re.search(part, date_format) for part in ("%[Yy]", "%[mbBj]", "%[dj]")):
        findings.problem(
            f"{key} is {date_format!r}, which lacks the year (%Y), the month (%m) or the day "
            "(%d). Write it like '%d/%m/%Y'."
        )
        return np.full(len(column), "NaT", DATE)
    words = text.words.to_pylist()
    found = [formatted_date(word, date_format) if date_format else None for word in words]
    formatted = len(found) - found.count(None)
    if not re.match("%Y.?%d", date_format or ""):
        found = [date or unambiguous_date(word) for date, word in zip(found, words, strict=True)]
    if 0 < formatted < len(found) - found.count(None):
        findings.warn(
            f"{column.where} mixes dates in the form of {key} with others. If a spreadsheet "
            "converted only some of them, check that it did not swap day and month."
        )
    if formatted and "%y" in (date_format or ""):
        findings.warn(f"{column.where} has two-digit years, which are read as 1969 to 2068.")
    values = text.spread(np.array(found, DATE), "NaT")
    if None in found:
        bad = np.isnat(values) & (text.codes >= 0)
        unread = [word for word, date in zip(words, found, strict=True) if date is None]
        findings.problem(_unread(column, bad, unread))
    return values


def state_format(column: Column) -> str:
    """The words that tell the user how to state a date format, which must follow them."""
    key = column.spelling.setting("date_format")
    return f"set {key} to" if key else "use pandas.to_datetime with the format"


def _unread(column: Column, bad: NDArray[np.bool_], words: list[str]) -> Notice:
    """The problem of the `bad` rows, whose distinct `words` could not be read as dates."""
    date_format = column.spelling.date_format
    shape = next(filter(None, map(_YEAR_LAST.fullmatch, words)), None)
    if shape and date_format is None:
        mark = shape[2]
        year = "%Y" if len(shape[4]) == 4 else "%y"
        unclear = "not say which is the day and which the month"
        return Notice.of(
            f"{describe(column, bad, 'does ' + unclear, 'do ' + unclear)} "
            f"{state_format(column).capitalize()} "
            f"'%d{mark}%m{mark}{year}' (day first) or '%m{mark}%d{mark}{year}' (month first).",
            kind="needs_date_format",
        )
    form = f"of the form {date_format or 'YYYY-MM-DD'!r}"
    return Notice.of(
        f"{describe(column, bad, 'is not a date ' + form, 'are not dates ' + form)} "
        f"Correct the file, {state_format(column)} their form, "
        f"or {or_list_as_missing(column, bad)}."
    )
