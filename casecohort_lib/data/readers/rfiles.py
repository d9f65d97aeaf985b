"""R's rds and RData files.

rdata parses them, but its conversion to pandas leaves dates as numbers, drops haven's labels and
converts every column, so the parsed objects are read here.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import Table, check_size, choose_sheet, file_name
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import (
    Cells,
    Text,
    cell_text,
    coded,
    dates_since,
    from_arrow,
    strings,
)
from casecohort_lib.errors import Findings, InputError

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # how R marks a string's encoding
_VECTORS = {"LGL", "INT", "REAL", "STR"}


class RReader:
    def __init__(self, source: Source) -> None:
        from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

        self.file = file_name(source)
        data = streams.loaded(source)
        workspace = data.startswith(b"RD")
        constructors = dict(DEFAULT_ALTREP_MAP)
        for name in (b"compact_intseq", b"compact_realseq"):
            constructors[name] = self._bounded(constructors[name])
        constructors[b"deferred_string"] = _as_numbers
        parsed = parse_data(
            data, extension=".rda" if workspace else ".rds", altrep_constructor_dict=constructors
        )
        self.encoding = streams.stated_encoding(source) or parsed.extra.encoding or "utf-8"
        objects = dict(_pairs(parsed.object)) if workspace else {"": parsed.object}
        frames = [name for name, held in objects.items() if "data.frame" in self._classes(held)]
        if not frames:
            raise InputError(f"{self.file} holds no data frame. In R, save as.data.frame(...).")
        self.frame = objects[choose_sheet(source, frames, "data frame") if workspace else ""]
        self.names = [name or "" for name in self._texts(_attributes(self.frame)["names"])]
        check_size(self.file, 0, len(self.names))

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        cells, code_labels, labels = {}, {}, {}
        for at in positions:
            vector = self.frame.value[at]
            attributes = _attributes(vector)
            # scale() returns a matrix of one column, which is as good as a vector.
            matrix = "dim" in attributes and attributes["dim"].value[0] != len(vector.value)
            if vector.info.type.name not in _VECTORS or matrix:
                raise InputError(
                    f"{self.file}: column {self.names[at]!r} is a list or a matrix. "
                    "In R, make it a plain column."
                )
            cells[at] = self._cells(vector, attributes)
            if "label" in attributes and attributes["label"].info.type.name == "STR":
                labels[at] = next(iter(self._texts(attributes["label"])), None)
            if "labels" in attributes and "names" in _attributes(attributes["labels"]):
                codes = self._texts(attributes["labels"])
                names = self._texts(_attributes(attributes["labels"])["names"])
                code_labels[at] = {c: n for c, n in zip(codes, names, strict=True) if c and n}
        lengths = {len(column) for column in cells.values()}
        if len(lengths) > 1:
            raise InputError(f"{self.file} holds columns of different lengths: it is damaged.")
        rows = lengths.pop()
        check_size(self.file, rows, len(positions))
        return Table(cells, range(1, rows + 1), code_labels, labels=labels)

    def _cells(self, vector: Any, attributes: dict[str, Any]) -> Cells:
        classes = self._classes(vector)
        if vector.info.type.name == "STR":
            gaps = set(self._texts(attributes["na_values"])) if "na_values" in attributes else ()
            return coded(strings([None if word in gaps else word for word in self._texts(vector)]))
        values, missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
        if "factor" in classes:
            levels = strings([level or "" for level in self._texts(attributes["levels"])])
            return Text(levels, np.where(missing, 0, values) - 1, factor=True)
        if "integer64" in classes:
            values = values.view(np.int64)
            missing = values == np.iinfo(np.int64).min
        if "na_values" in attributes:  # SPSS's user-defined missing values, as haven keeps them
            missing = missing | np.isin(values, attributes["na_values"].value)
        if "na_range" in attributes:
            low, high = attributes["na_range"].value
            missing = missing | ((values >= low) & (values <= high))
        if values.dtype.kind == "f":
            # R's NA is a signalling NaN, at which NumPy's arithmetic would warn.
            values = np.where(missing | np.isnan(values), np.nan, values)
        if "Date" in classes or "POSIXct" in classes:
            unit = 86_400.0 if "Date" in classes else 1.0
            dates = dates_since("1970-01-01", np.where(missing, np.nan, values) * unit)
            zone = self._texts(attributes["tzone"])[0] if "tzone" in attributes else None
            if zone:
                return pd.DatetimeIndex(dates, tz="UTC").tz_convert(zone).tz_localize(None).values
            return dates
        return from_arrow(pa.array(values, mask=missing))

    def _classes(self, held: Any) -> list[str | None]:
        attributes = _attributes(held)
        return self._texts(attributes["class"]) if "class" in attributes else []

    def _texts(self, vector: Any) -> list[str | None]:
        if vector.info.type.name != "STR":
            return [cell_text(value) for value in vector.value.tolist()]
        try:
            return [self._text(word) for word in vector.value]
        except (UnicodeError, LookupError):
            raise InputError(
                f"{self.file} holds text in an encoding that it does not state. "
                "Set data.encoding, for instance to cp1252."
            ) from None

    def _text(self, word: Any) -> str | None:
        if word.value is None:
            return None
        marks = word.info.gp
        encoding = "utf-8" if marks & _UTF8 else "latin-1" if marks & _LATIN1 else self.encoding
        return str(word.value, encoding)

    def _bounded(self, constructor: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """R stores 1:n in a few bytes, whatever n is."""

        def construct(state: Any) -> Any:
            check_size(self.file, int(state.value[0]), 1)
            return constructor(state)

        return construct


def _as_numbers(state: Any) -> tuple[Any, Any]:
    """R defers as.character(numbers). rdata would spell them, but NA among them as a number."""
    numbers = state.value[0]
    return numbers.info, numbers.value


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The named items of a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _attributes(held: Any) -> dict[str, Any]:
    return dict(_pairs(held.attributes))
