"""Collects a text column batch by batch, in a form that takes little memory."""

from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from casecohort_lib.data.storage import Cells, Text, strings, to_numpy

_TRIAL_ROWS = 2_000
GAPS = ("", "NA", ".", "NaN", "N/A")


class ColumnBuilder:
    """Collects one column of a text file, in the form that its first rows suggest.

    Text that repeats is coded, and other text kept as it is. Only measurements, with hundreds of
    distinct decimal values, become floats at once: their spelling cannot matter, and as text they
    would take three times the memory.
    """

    def __init__(self, most_rows: int, as_numbers: bool) -> None:
        self.failed = False  # text turned up among the floats: read the column again
        self._as_numbers = as_numbers
        self._form: Literal["coded", "plain", "floats"] | None = None
        self._parts: list[Any] = []
        self._rows = 0
        self._most_rows = most_rows
        self._values = np.empty(0)

    def add(self, array: Any) -> None:
        """Take the next rows' words."""
        self._rows += len(array)
        if self._form is not None:
            self._keep(array)
            return
        self._parts.append(array)
        if self._rows >= _TRIAL_ROWS:
            self._choose()

    def cells(self) -> Cells:
        """The whole column, once all its rows have been added."""
        if not self._rows:
            return Text(strings([]), np.zeros(0, np.int32))
        if self._form is None:
            self._choose()
        if self._form == "floats":
            return self._values[: self._rows]
        if self._form == "plain":
            words = pa.chunked_array(self._parts).cast(pa.large_string()).combine_chunks()
            return Text(words, np.arange(self._rows, dtype=np.int32))
        whole = pa.chunked_array(self._parts).combine_chunks()
        small = np.min_scalar_type(-len(whole.dictionary) - 1)
        return Text(whole.dictionary.cast(pa.large_string()), to_numpy(whole.indices).astype(small))

    def _choose(self) -> None:
        trial = pa.concat_arrays(self._parts)
        self._parts = []
        distinct = pc.unique(trial)
        self._form = "plain" if len(distinct) > 0.9 * len(trial) else "coded"
        if self._as_numbers and len(distinct) > _TRIAL_ROWS / 2:
            values = as_floats(distinct)
            if values is not None and (values % 1 > 0).any():
                self._form = "floats"
                self._values = np.empty(self._most_rows)
        self._keep(trial)

    def _keep(self, array: Any) -> None:
        if self._form == "plain":
            self._parts.append(array)
        elif self._form == "coded":
            self._parts.append(pc.dictionary_encode(array))
        elif not self.failed:
            values = as_floats(array)
            self.failed = values is None
            if not self.failed:
                self._values[self._rows - len(array) : self._rows] = values


def as_floats(array: Any) -> Any:
    """The words as floats, with NaN for a gap. None if any other word is no finite number."""
    gaps = 0
    # Looking at lengths is far cheaper than looking each word up.
    if (to_numpy(pc.binary_length(array)) <= max(map(len, GAPS))).any():
        array = pc.if_else(pc.is_in(array, pa.array(GAPS)), None, array)
        gaps = array.null_count
    try:
        values = to_numpy(array.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    return values if np.isfinite(values).sum() == len(values) - gaps else None
