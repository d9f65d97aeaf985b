"""Tables as Parquet files, with the format version and the stage's warnings in their metadata."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from casecohort_lib.audit.software import FORMAT_VERSION, check_format
from casecohort_lib.errors import InputError, Notice
from casecohort_lib.study.stored_records import (
    LoadedRecords,
    dump_notice,
    dump_records,
    load_notice,
)
from casecohort_lib.study.tables import Table, text

_KEY = b"casecohort"
_LONG = 2_000
_ROW_GROUP = 1 << 19


def write_table(table: Table, path: Path) -> None:
    """Write the rows, with the table's records, warnings and `meta` in the file's metadata."""
    frame = table.frame
    # Parquet does not promise to keep the order of a category's levels, nor the unused ones.
    levels = {
        name: dtype.categories.tolist()
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    about = {
        "format_version": FORMAT_VERSION,
        "warnings": list(map(str, table.warnings)),
        "notices": list(map(dump_notice, table.warnings)),
        "records": dump_records(table.records),
        "meta": table.meta,
        "levels": levels,
    }
    arrow = pa.table({name: pa.array(frame[name], from_pandas=True) for name in frame.columns})
    arrow = arrow.replace_schema_metadata({_KEY: json.dumps(about, allow_nan=False)})
    # The defaults take 2.5 times as long, mostly to seek repeats among measurements.
    pq.write_table(
        arrow, path, row_group_size=_ROW_GROUP, use_dictionary=list(levels), write_statistics=False
    )


def write_artifact(content: Table | bytes, path: Path) -> None:
    """Write a table as Parquet, and anything else as it is."""
    if isinstance(content, Table):
        write_table(content, path)
    else:
        path.write_bytes(content)


def _about(file: Any, path: Path) -> dict[str, Any]:
    about: dict[str, Any] = json.loads((file.metadata.metadata or {}).get(_KEY, b"{}"))
    check_format(about.get("format_version"), str(path))
    return about


def _warnings(about: Mapping[str, Any]) -> list[Notice]:
    """Formats 1 and 2 kept their text alone."""
    if "notices" in about:
        return list(map(load_notice, about["notices"]))
    return list(map(Notice.of, about["warnings"]))


def read_warnings(path: Path) -> list[Notice]:
    """The warnings of the stage that made a table, without reading any row."""
    with path.open("rb") as stream:
        return _warnings(_about(pq.ParquetFile(stream), path))


class _Columns(Mapping[str, Any]):
    """An open file's columns, each read when it is asked for."""

    def __init__(self, file: Any, levels: dict[str, list[str]]) -> None:
        self._file, self._levels = file, levels
        self._names: list[str] = file.schema_arrow.names

    def __getitem__(self, name: str) -> Any:
        file = self._file
        if file.num_row_groups < 2 or file.schema_arrow.field(name).type != pa.float64():
            return _values(file.read([name], use_threads=False)[name], self._levels.get(name))
        # Piece by piece, or a batch of markers would be in memory twice.
        values, start = np.empty(file.metadata.num_rows), 0
        for group in range(file.num_row_groups):
            piece = file.read_row_group(group, [name], use_threads=False)[name]
            values[start : start + len(piece)] = piece.to_numpy()
            start += len(piece)
        values.flags.writeable = False
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _values(column: Any, levels: list[str] | None) -> Any:
    """Arrow's `to_pandas` takes several times as long for a short column."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        values = column.to_numpy()
        values.flags.writeable = False  # stages may share it
        return values
    if column.type == pa.large_string():
        return text(column)
    found = column.to_pandas()
    return found if levels is None else found.cat.set_categories(pd.Index(levels, dtype="str"))


def read_table(path: Path) -> Table:
    """Read a table. A long one stays on disk until it is used: most stages want few columns.

    A calibrated run on a million people then peaks at 520 MB, against 840. A short table is read
    at once, so that its file does not stay open.
    """
    try:
        file = pq.ParquetFile(pa.OSFile(os.fsencode(path)))
        about = _about(file, path)
        levels = about["levels"]
        rows: Mapping[str, Any]
        if file.metadata.num_rows > _LONG:
            rows = _Columns(file, levels)
        else:
            whole = file.read(use_threads=False)
            pairs = zip(whole.column_names, whole.columns, strict=True)
            rows = {name: _values(column, levels.get(name)) for name, column in pairs}
    except pa.ArrowInvalid:
        raise InputError(f"{path} is damaged. Run the study again.") from None
    return Table(rows, about["meta"], _warnings(about), LoadedRecords(about.get("records", {})))
