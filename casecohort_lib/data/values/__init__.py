"""Turns a column into numbers, flags, labels, identifiers or times.

Each converter notes every bad value in `findings` and returns its best effort, so that one pass
finds all that is wrong. A result may share memory with the column: do not write to it.
"""

from typing import Any, Literal

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.columns import Column, Spelling
from casecohort_lib.data.label_matching import flag, match_label, match_labels, numeral
from casecohort_lib.data.storage import Text
from casecohort_lib.data.values import detection_limits
from casecohort_lib.data.values.categories import events, flags, labels, value_labels
from casecohort_lib.data.values.dates import (
    DATE_SHAPE,
    DAYS_IN_YEAR,
    dates,
    formatted_date,
    state_format,
    unambiguous_date,
)
from casecohort_lib.data.values.ids import identifiers
from casecohort_lib.data.values.missing import (
    describe,
    matches,
    or_list_as_missing,
    present,
    stored,
)
from casecohort_lib.data.values.numerals import MANY, NUMBER, hint_of_category, parse_numbers
from casecohort_lib.errors import Findings, counted

__all__ = [
    "events",
    "flags",
    "identifiers",
    "kind",
    "labels",
    "match_label",
    "match_labels",
    "numbers",
    "times",
    "value_labels",
]

Kind = Literal["number", "flag", "text", "date", "labelled"]


def kind(column: Column) -> Kind:
    """What the column holds, judged by its values."""
    if column.code_labels:
        words = present(column).words
        if 0 < len(words) <= len(column.code_labels) and all(
            word in column.code_labels for word in words.to_pylist()
        ):
            return "labelled"
    if isinstance(column.cells, Text):
        return _kind_of_text(present(column), column.spelling)
    held = column.cells.dtype.kind
    if held == "b":
        return "flag"
    return "date" if held == "M" else "number"


def numbers(column: Column, findings: Findings) -> NDArray[np.float64]:
    """Finite numbers, NaN where missing."""
    if isinstance(column.cells, Text):
        values = _numbers_from_text(column, findings)
    elif column.cells.dtype.kind == "M":
        findings.problem(f"{column.where} holds dates, where numbers are needed.")
        return np.full(len(column), np.nan)
    else:
        array = stored(column)
        values = array.astype(np.float64, copy=False)
        if array.dtype.kind != "f" and not column.code_labels:
            return values
    if (bad := np.isinf(values)).any():
        findings.problem(
            f"{describe(column, bad, 'is infinite', 'are infinite')} "
            "Replace them with numbers, or leave them empty."
        )
        values = np.where(bad, np.nan, values)
    if column.code_labels:
        _warn_of_labels(column, values, findings)
    return values


def times(column: Column, origin: Column | str | None, findings: Findings) -> NDArray[np.float64]:
    """Numbers as they are, or dates as years since the origin."""
    if origin is None:
        if kind(column) != "date":
            return numbers(column, findings)
        findings.problem(
            f"{column.where} holds dates. Set `origin` to the date, or the column of dates "
            "(birth, baseline), from which time counts."
        )
        return np.full(len(column), np.nan)
    end = _dates_or_problem(column, "but `origin` is set. Remove `origin`", findings)
    start: Any
    if isinstance(origin, Column):
        start = _dates_or_problem(origin, "but is the `origin`. Name a column of dates", findings)
    elif (start := unambiguous_date(origin.strip())) is not None:
        start = np.datetime64(start)
    else:
        findings.problem(f"`origin` is {origin!r}, which is no column and no date like 2005-12-31.")
    if start is None or end is None:
        return np.full(len(column), np.nan)
    years: NDArray[np.float64] = (end - start) / np.timedelta64(1, "D") / DAYS_IN_YEAR
    if isinstance(origin, Column) and (bad := np.isnat(start) & ~np.isnat(end)).any():
        blank = bad & (present(origin).codes < 0)
        if blank.any():
            findings.problem(
                f"{origin.where} lacks {counted(int(blank.sum()), 'date')} "
                f"({origin.rows(blank)}). Everyone needs an origin."
            )
    if (bad := years < 0).any():
        findings.problem(
            f"{describe(column, bad, 'is before the origin', 'are before the origin')} "
            "Correct the dates, or `origin`."
        )
    return years


def _dates_or_problem(
    column: Column, advice: str, findings: Findings
) -> NDArray[np.datetime64] | None:
    compact = (column.spelling.date_format or "").replace("%", "").isalpha()
    if kind(column) == "number" and not compact and len(present(column).words):
        findings.problem(
            f"{column.where} holds numbers, not dates, {advice}, or "
            f"{state_format(column)} '%Y%m%d' for dates such as 20051231."
        )
        return None
    return dates(column, findings)


def _kind_of_text(text: Text, spelling: Spelling) -> Kind:
    words = text.words
    if not len(words):
        return "number"
    number = matches(words, NUMBER)
    distinct_numbers = len(pc.unique(words.filter(number)[:100_000]))
    if spelling.below_limit and not number.all():
        below = matches(words, detection_limits.BELOW)
        if (number | below).all():
            return "number"
    if text.factor:
        # R makes a factor of a whole column of measurements for the sake of one '<0.2'.
        return "number" if distinct_numbers > MANY and not number.all() else "text"
    if number.all():
        return "number"
    if _are_flags(words):
        return "flag"
    counts = text.counts()
    half = counts.sum() / 2
    if counts[matches(words, DATE_SHAPE)].sum() >= half or (
        spelling.date_format and formatted_date(words[0].as_py(), spelling.date_format)
    ):
        return "date"
    bounded = matches(words, f"[<>≤≥]=? *{NUMBER}|(?i:[+-]?inf(inity)?)")
    with_unit = matches(words, f"[$€£]? ?{NUMBER} ?[%$€£a-zA-Zµμ/]*")
    measured = (
        (distinct_numbers > 0 and counts[number | bounded].sum() >= half)
        or distinct_numbers > len(pc.unique(words.filter(~number)))
        or len(pc.unique(words.filter(with_unit))) > MANY
    )
    return "number" if measured else "text"


def _are_flags(words: Any) -> bool:
    if len(words) > MANY:
        words = pc.unique(words)
    return len(words) <= MANY and all(flag(word) is not None for word in words.to_pylist())


def _numbers_from_text(column: Column, findings: Findings) -> NDArray[np.float64]:
    text = present(column)
    detection_limits.warn_if_made_missing(column, findings)
    substituting = column.spelling.below_limit is not None
    words = detection_limits.without_signs(text.words) if substituting else text.words
    parsed = parse_numbers(words, column.spelling)
    unread = np.isnan(parsed.values)
    if unread.any() and _are_flags(text.words):
        return flags(column, findings)
    if parsed.unsettled.any():
        bad = text.spread(parsed.unsettled, False)
        key = column.spelling.setting("decimal")
        stated = column.spelling.decimal
        if stated:
            unclear = f"not use the decimal mark {stated!r}"
            advice = f"Correct the file, or {key}."
        else:
            unclear = "not show whether '.' or ',' is the decimal mark"
            advice = f"Set {key} to '.' or ',', and use that mark throughout."
            advice = advice if key else "Convert the column to numbers in the frame."
        findings.problem(f"{describe(column, bad, 'does ' + unclear, 'do ' + unclear)} {advice}")
    if (unread := unread & ~parsed.unsettled).any():
        unread = detection_limits.report_bounded(column, text, unread, findings)
    if unread.any():
        bad = text.spread(unread, False)
        findings.problem(
            f"{describe(column, bad, 'is not a number', 'are not numbers')} "
            f"Replace them, or {or_list_as_missing(column, bad)}.{hint_of_category(text)}"
        )
    if substituting:
        return text.spread(
            detection_limits.substitute(column, text, parsed.values, findings), np.nan
        )
    return text.spread(parsed.values, np.nan)


def _warn_of_labels(column: Column, values: NDArray[np.float64], findings: Findings) -> None:
    codes = {
        float(number): label
        for code, label in column.code_labels.items()
        if (number := numeral(code)) is not None
    }
    labelled = np.isin(values, list(codes))
    used = {code: codes[code] for code in np.unique(values[labelled]).tolist()}
    if used and (~labelled & ~np.isnan(values)).any():
        findings.warn(
            f"{column.where} has {counted(int(labelled.sum()), 'value')} with a value label "
            f"among plain numbers. They are used as numbers; if their codes mean 'missing', "
            f"list them under {column.spelling.key}.missing_values."
        )
    elif any(
        (n := numeral(label)) is not None and float(n) != code for code, label in used.items()
    ):
        findings.warn(
            f"{column.where} has value labels that are other numbers than their codes. "
            "The codes are used."
        )
