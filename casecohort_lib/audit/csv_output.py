"""Writes a table as CSV that loses no digit and that a spreadsheet will not execute.

Arrow's string functions take 0.4 s over 300,000 predictions, and pandas's `to_csv` 3 s.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from casecohort_lib.data.storage import cell_text, strings

_ROWS_AT_ONCE = 200_000
_FORMULA = r"^([\s\p{Z}]*[=+\-@＝＋－＠]|[\t\r\n])"
_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8 with '\\n' line ends, without the index. A missing value is an empty cell."""
    header = _guarded(strings([str(name) for name in frame.columns]))
    parts = [",".join(header.to_pylist()).encode() + b"\n"]
    for start in range(0, len(frame) if len(frame.columns) else 0, _ROWS_AT_ONCE):
        block = frame.iloc[start : start + _ROWS_AT_ONCE]
        # A row of one empty cell would otherwise be a blank line, which readers skip.
        empty = '""' if block.shape[1] == 1 else ""
        cells = [_cells(block.iloc[:, at]).fill_null(empty) for at in range(block.shape[1])]
        lines = _joined(cells, ",")
        every = pa.LargeListArray.from_arrays([0, len(lines)], lines)
        parts += [pc.binary_join(every, _scalar("\n"))[0].as_buffer().to_pybytes(), b"\n"]
    return b"".join(parts)


def _cells(series: "pd.Series[Any]") -> Any:
    if series.dtype.kind == "f":
        series = pd.Series(series.to_numpy(dtype=np.float64, na_value=np.nan))
    elif series.dtype.kind not in "iub" and not isinstance(series.dtype, pd.StringDtype):
        if isinstance(series.dtype, pd.CategoricalDtype):  # 20 times as fast as cell by cell
            codes = series.cat.codes.to_numpy()
            levels = _cells(pd.Series(series.cat.categories))
            return levels.take(pa.array(codes, mask=codes < 0))
        return _guarded(strings([cell_text(value) for value in series]))
    array = pa.array(series)
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    text = array.cast(pa.large_string())
    return _guarded(text) if isinstance(series.dtype, pd.StringDtype) else text


def _guarded(text: Any) -> Any:
    """With an apostrophe before what could be a formula, and in quotes where needed."""
    formula = pc.match_substring_regex(text, _FORMULA)
    formula = pc.and_not(formula, pc.match_substring_regex(text, _NUMBER))
    text = pc.if_else(formula, _joined([_scalar("'"), text]), text)
    # Semicolons and tabs too: some spreadsheets split at them, and a formula could follow.
    special, quote = pc.match_substring_regex(text, r'[",;\t\r\n]'), _scalar('"')
    return pc.if_else(special, _joined([quote, pc.replace_substring(text, '"', '""'), quote]), text)


def _joined(parts: list[Any], separator: str = "") -> Any:
    return pc.binary_join_element_wise(*parts, _scalar(separator))


def _scalar(text: str) -> Any:
    return pa.scalar(text, pa.large_string())
