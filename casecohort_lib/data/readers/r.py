"""The data frames in R's rds and RData files.

The parsers' own conversions leave dates as numbers, drop haven's labels and convert every column,
so the parsed objects are read here.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from casecohort_lib.data.readers.base import Table, check_size, choose_sheet, file_name
from casecohort_lib.data.readers.r_objects import RObject, parse, parse_large
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import Cells, Text, coded, dates_since, from_arrow, strings
from casecohort_lib.errors import Findings, InputError

T = TypeVar("T")


class RReader:
    """Reads a data frame from an rds or RData file."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.file = file_name(source)
        self._objects: dict[str, RObject] | None = None
        with suppress(Exception):  # whatever is wrong with the file, `parse` names it
            self._objects = parse_large(source)
        self._quick = self._objects is not None
        names = self._on_frame(lambda frame: frame.attributes()["names"].texts())
        self.names = [name or "" for name in names]
        check_size(self.file, 0, len(self.names))

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        return self._on_frame(lambda frame: self._table(frame, positions))

    def _on_frame(self, work: Callable[[RObject], T]) -> T:
        """Do `work` on the data frame, and again with the slow parser if the quick one fails.

        The quick parser may show only on use that it cannot decode a text, say.
        """
        if self._objects is None:
            self._objects = parse(self.source)
            self._quick = False
        try:
            return work(self._frame(self._objects))
        except Exception as error:
            if not self._quick or isinstance(error, InputError):
                raise
        self._objects = None
        return self._on_frame(work)

    def _frame(self, objects: dict[str, RObject]) -> RObject:
        frames = [name for name, held in objects.items() if "data.frame" in _classes(held)]
        if not frames:
            raise InputError(f"{self.file} holds no data frame. In R, save as.data.frame(...).")
        return objects["" if "" in objects else choose_sheet(self.source, frames, "data frame")]

    def _table(self, frame: RObject, positions: Sequence[int]) -> Table:
        cells = {}
        code_labels = {}
        labels = {}
        for at in positions:
            vector = frame.item(at)
            attributes = vector.attributes()
            # scale() returns a matrix of one column, which is as good as a vector.
            matrix = "dim" in attributes and (attributes["dim"].numbers()[0][1:] != 1).any()
            if vector.kind not in ("boolean", "integer", "double", "string") or matrix:
                raise InputError(
                    f"{self.file}: column {self.names[at]!r} is a list or a matrix. "
                    "In R, make it a plain column."
                )
            cells[at] = _cells(vector, attributes)
            if "label" in attributes and attributes["label"].kind == "string":
                labels[at] = next(iter(attributes["label"].texts()), None)
            if "labels" in attributes and (names := attributes["labels"].attributes().get("names")):
                pairs = zip(attributes["labels"].texts(), names.texts(), strict=True)
                code_labels[at] = {code: name for code, name in pairs if code and name}
        lengths = {len(column) for column in cells.values()}
        if len(lengths) > 1:
            raise InputError(f"{self.file} holds columns of different lengths: it is damaged.")
        rows = lengths.pop()
        check_size(self.file, rows, len(positions))
        return Table(cells, range(1, rows + 1), code_labels, labels=labels)


def _cells(vector: RObject, attributes: dict[str, RObject]) -> Cells:
    classes = _classes(vector)
    if vector.kind == "string":
        gaps = set(attributes["na_values"].texts()) if "na_values" in attributes else ()
        words = strings([None if word in gaps else word for word in vector.texts()])
        return replace(coded(words), typed=True)
    values, missing = vector.numbers()
    if "factor" in classes:
        levels = strings([level or "" for level in attributes["levels"].texts()])
        return Text(levels, np.where(missing, 0, values) - 1, factor=True)
    if "integer64" in classes:
        values = values.view(np.int64)
        missing = values == np.iinfo(np.int64).min
    if "na_values" in attributes:  # SPSS's user-defined missing values, as haven keeps them
        missing = missing | np.isin(values, attributes["na_values"].numbers()[0])
    if "na_range" in attributes:
        low, high = attributes["na_range"].numbers()[0]
        missing = missing | ((values >= low) & (values <= high))
    if values.dtype.kind == "f":
        # R's NA is a signalling NaN, at which NumPy's arithmetic would warn.
        values = np.where(missing | np.isnan(values), np.nan, values)
    if "Date" in classes or "POSIXct" in classes:
        unit = 86_400.0 if "Date" in classes else 1.0
        dates = dates_since("1970-01-01", np.where(missing, np.nan, values) * unit)
        zone = attributes["tzone"].texts()[0] if "tzone" in attributes else None
        if zone:
            return pd.DatetimeIndex(dates, tz="UTC").tz_convert(zone).tz_localize(None).values
        return dates
    return from_arrow(pa.array(values, mask=missing))


def _classes(held: RObject) -> list[str | None]:
    attributes = held.attributes()
    return attributes["class"].texts() if "class" in attributes else []
