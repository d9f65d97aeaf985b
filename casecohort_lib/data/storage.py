"""The two ways a column is held: a NumPy array (numbers, flags, dates) or coded text."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

LARGEST_EXACT_INTEGER = 2**53
DATE = np.dtype("datetime64[us]")


@dataclass(frozen=True, eq=False)
class Text:
    """Row i holds words[codes[i]], so that a spelling is interpreted once, not once a row."""

    words: Any  # Arrow strings without nulls; they may repeat, or go unused
    codes: NDArray[Any]  # -1 where there is no value
    factor: bool = False  # the words are a category's levels, in order
    typed: bool = False  # the file says that these are no numbers, whatever they look like

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: NDArray[Any]) -> "Text":
        return replace(self, codes=self.codes[index])

    def spread(self, per_word: NDArray[Any], missing: object) -> NDArray[Any]:
        """One value a row, from one value a word."""
        return np.asarray(np.append(per_word, np.array([missing], per_word.dtype))[self.codes])

    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each word."""
        shifted = np.add(self.codes, 1, dtype=np.intp)
        return np.bincount(shifted, minlength=len(self.words) + 1)[1:]


Cells = NDArray[Any] | Text


def strings(words: Iterable[str | None]) -> Any:
    """The words as an Arrow array."""
    return pa.array(words, pa.large_string())


def to_numpy(array: Any) -> NDArray[Any]:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def coded(array: Any) -> Text:
    """Arrow strings as Text whose words are distinct."""
    encoded = pc.dictionary_encode(_whole(array.cast(pa.large_string())))
    return Text(encoded.dictionary, to_numpy(encoded.indices.fill_null(-1)))


def number_text(number: float | np.floating[Any]) -> str:
    """The shortest text that reads back as the number; 7.0 gives '7'."""
    if float(number).is_integer() and abs(float(number)) < 1e18:
        return str(int(number))
    return str(number)


def cell_text(value: object, decimal: str | None = None) -> str | None:
    """A cell of any type, as a text file would hold it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else number_text(value).replace(".", decimal or ".")
    if isinstance(value, Decimal):
        return str(value).replace(".", decimal or ".")
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def from_objects(values: Sequence[object] | NDArray[Any], decimal: str | None = None) -> Cells:
    """A column from Python objects, perhaps of mixed types. None and NaN are missing."""
    found = pd.api.types.infer_dtype(values, skipna=True)
    if found in {"string", "floating", "integer", "mixed-integer-float", "boolean"}:
        try:
            return from_arrow(pa.array(values, from_pandas=True), decimal)
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass  # Integers too long for Arrow, say: text loses nothing.
    texts = (cell_text(value, decimal) for value in values)
    return coded(strings([text and text.encode(errors="replace").decode() for text in texts]))


def from_series(series: "pd.Series[Any]") -> Cells:
    """A column from a pandas Series of any type."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        words = strings([cell_text(level) or "" for level in dtype.categories.to_numpy()])
        return Text(words, series.cat.codes.to_numpy(), factor=True)
    if isinstance(dtype, pd.SparseDtype):
        return from_series(pd.Series(series.to_numpy()))
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb":
        return series.to_numpy()
    if dtype.kind in "iufbmM" or isinstance(dtype, pd.StringDtype | pd.ArrowDtype):
        return from_arrow(pa.array(series))
    return from_objects(series.to_numpy(dtype=object))


def from_arrow(array: Any, decimal: str | None = None) -> Cells:
    """A column from an Arrow array. `decimal` is the mark for numbers that become text."""
    kind = array.type
    types = pa.types
    if types.is_dictionary(kind):
        array = _whole(array)
        floats = types.is_floating(kind.value_type)  # as Python's, short ones would gain digits
        levels = to_numpy(array.dictionary) if floats else array.dictionary.to_pylist()
        words = strings([cell_text(level) or "" for level in levels])
        return Text(words, to_numpy(array.indices.cast(pa.int32()).fill_null(-1)), factor=True)
    if types.is_null(kind):
        return np.full(len(array), np.nan)
    if types.is_floating(kind):
        return to_numpy(array)
    if types.is_integer(kind):
        values = to_numpy(array)
        if array.null_count and (np.abs(values) >= LARGEST_EXACT_INTEGER).any():
            return coded(array)
        return values
    if types.is_boolean(kind):
        if not array.null_count:
            return to_numpy(array)
        return Text(strings(["FALSE", "TRUE"]), to_numpy(array.cast(pa.int8()).fill_null(-1)))
    if types.is_timestamp(kind) or types.is_date(kind):
        # The clock on the wall, so that a zoned midnight stays on its calendar day.
        local = pc.local_timestamp(array) if getattr(kind, "tz", None) else array
        return to_numpy(local).astype(DATE)
    if types.is_duration(kind):
        return np.asarray(to_numpy(array) / np.timedelta64(1, "D"))
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return replace(coded(array), typed=True)
    return coded(strings([cell_text(value, decimal) for value in array.to_pylist()]))


def dates_since(epoch: str, seconds: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """The dates so many seconds after the epoch, and NaT for NaN.

    An absurd value gives an absurd date, which is reported later, and does not overflow.
    """
    microseconds = np.rint(np.clip(seconds, -1e12, 1e12) * 1e6)
    return np.asarray(np.datetime64(epoch, "us") + microseconds.astype("timedelta64[us]"))


def with_gaps(cells: Cells, index: NDArray[Any]) -> Cells:
    """cells[index], missing where the index is -1."""
    if isinstance(cells, Text):
        return replace(cells, codes=np.where(index < 0, -1, cells.codes[index]))
    return from_arrow(pa.array(cells[index], mask=index < 0))


def _whole(array: Any) -> Any:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
