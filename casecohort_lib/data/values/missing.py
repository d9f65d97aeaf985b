"""What all converters share: trimming, missing values, and the wording of a problem."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.column_names import folded
from casecohort_lib.data.columns import Column
from casecohort_lib.data.label_matching import numeral
from casecohort_lib.data.single_precision import as_shown
from casecohort_lib.data.storage import Text, cell_text, number_text, strings, to_numpy
from casecohort_lib.errors import counted, quoted

_USUAL = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "#null!", "\\n", ".")
# SAS and Stata write their special missing values as ._ and .a to .z
_SPECIAL = tuple(f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz")
MISSING = _USUAL + _SPECIAL
_SPACES = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\ufeff\u200b"
_SMALL_RANGE = 1 << 16


def matches(words: Any, pattern: str) -> NDArray[np.bool_]:
    """Marks the words that the regular expression matches whole."""
    return to_numpy(pc.match_substring_regex(words, f"^(?:{pattern})$"))


def present(column: Column, keep: Sequence[str] = (), declared: Sequence[str] = ()) -> Text:
    """The column as trimmed words, each in use and none missing.

    Words in `keep` are never missing, and `declared` ones only if the config lists them.
    """
    if not isinstance(column.cells, Text):
        return _distinct(stored(column))
    text = column.cells
    words = pc.utf8_trim(text.words, _SPACES)
    lower = pc.utf8_lower(words)
    spellings = set(MISSING) - {word.strip().lower() for word in declared}
    spellings |= {word.strip().lower() for word in _missing_values(column)}
    spellings -= {word.strip().lower() for word in keep if word.strip()}
    used = ~to_numpy(pc.is_in(lower, strings(sorted(spellings)))) & (text.counts() > 0)
    if codes := _missing_numbers(column, keep):
        plain = pc.replace_substring(words, ",", ".") if column.spelling.decimal != "." else words
        # Three decimals might be thousands, which is for the number parser to settle.
        simple = matches(plain, r"[+-]?[0-9]+(\.[0-9]{0,2}|\.[0-9]{4,})?")
        simple |= matches(words, r"[+-]?[0-9]+\.000") & (column.spelling.usual_decimal == ".")
        used[simple] &= ~np.isin(to_numpy(plain.filter(simple).cast(pa.float64())), codes)
    if used.all():
        return Text(words, text.codes, text.factor)
    return Text(words.filter(used), text.spread(_renumbered(used), -1), text.factor)


def stored(column: Column) -> NDArray[Any]:
    """The array of a column that is not text, with the config's missing values blanked."""
    values = column.cells
    assert not isinstance(values, Text)
    values = as_shown(values)
    if not column.spelling.missing_codes or values.dtype.kind == "b":
        return values
    if values.dtype.kind == "M":
        days = np.datetime_as_string(values, unit="D")
        return np.where(np.isin(days, column.spelling.missing_codes), np.datetime64("NaT"), values)
    codes = _missing_numbers(column)
    # A code such as -99.9 is another number once stored in single precision.
    single = [float(np.float32(code)) for code in codes if abs(code) < 1e6]
    gaps = np.isin(values, codes + single)
    return np.where(gaps, np.nan, values) if gaps.any() else values


def rows_by_code(
    column: Column, keep: Sequence[str] = ()
) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Each of the config's missing codes that occurs, and the rows that it makes missing.

    A row that two codes match goes to the first. `keep` is as in `present`.
    """

    def gaps(*codes: str) -> NDArray[np.bool_]:
        spelling = replace(column.spelling, missing_values=(), own_missing_values=codes)
        coded = replace(column, spelling=spelling)
        if isinstance(column.cells, Text) or column.code_labels:
            return present(coded, keep, levels_like_missing(column)).codes < 0
        return np.asarray(pd.isna(stored(coded)))

    if not column.spelling.missing_codes:
        return
    left = gaps(*column.spelling.missing_codes) & ~gaps()
    for code in column.spelling.missing_codes:
        if left.any() and (rows := gaps(code) & left).any():
            left &= ~rows
            yield code, rows


def describe(column: Column, bad: NDArray[np.bool_], one: str, many: str) -> str:
    """The first sentence of a problem with the `bad` rows: column, count, examples and rows.

    `one` and `many` say what is wrong with one value and with several, as in 'is infinite'.
    """
    index = np.flatnonzero(bad)
    return (
        f"{column.where} has {counted(len(index), 'value that ' + one, 'values that ' + many)} "
        f"({quoted(examples(column, index), 4)} in {column.rows(index)})."
    )


def examples(column: Column, index: NDArray[np.intp]) -> list[str]:
    """The distinct values among the first of these rows."""
    cells = column.cells[index[:1000]]
    if isinstance(cells, Text):
        values = cells.words.take(cells.codes[cells.codes >= 0]).to_pylist()
    else:
        values = [cell_text(value) or "" for value in as_shown(cells).tolist()]
    return list(dict.fromkeys(value.strip() for value in values))


def or_list_as_missing(column: Column, bad: NDArray[np.bool_]) -> str:
    """The advice to make the first `bad` value a missing one, to follow an 'or'."""
    first = quoted(examples(column, np.flatnonzero(bad)[:1]))
    key = column.spelling.setting("missing_values")
    return f"list {first} under {key}" if key else f"turn {first} into a missing value in the frame"


def levels_like_missing(column: Column) -> list[str]:
    """The levels that the file itself declares, and that in plain text would be missing."""
    text = column.cells
    if not isinstance(text, Text):
        return []
    levels = text.words.to_pylist() if text.factor else column.code_labels
    return [word for level in levels if (word := level.strip(_SPACES)) and word.lower() in MISSING]


def _missing_values(column: Column) -> list[str]:
    """The config's missing values, and the codes whose label is one of them."""
    listed = column.spelling.missing_codes
    names = {folded(word) for word in listed}
    return [*listed, *(code for code, name in column.code_labels.items() if folded(name) in names)]


def _missing_numbers(column: Column, keep: Sequence[str] = ()) -> list[float]:
    numbers = {numeral(word.replace(",", ".")) for word in _missing_values(column)}
    numbers -= {numeral(word) for word in keep}
    return [float(number) for number in numbers if number is not None]


def _renumbered(used: NDArray[np.bool_]) -> NDArray[np.int32]:
    return np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1)


def _distinct(values: NDArray[Any]) -> Text:
    if values.dtype.kind in "iub" and len(values):
        low = int(values.min())
        high = int(values.max())
        if high - low < _SMALL_RANGE and high < 2**62:
            offsets = np.subtract(values, low, dtype=np.intp, casting="unsafe")
            used = np.bincount(offsets) > 0
            found = (np.flatnonzero(used) + low).astype(values.dtype).tolist()
            codes = offsets if used.all() else _renumbered(used)[offsets]
            return Text(strings([cell_text(value) for value in found]), codes)
    codes, distinct = pd.factorize(values)
    if values.dtype.kind == "f":
        return Text(strings([number_text(value) for value in distinct]), codes)
    return Text(strings([cell_text(value) for value in distinct.tolist()]), codes)
