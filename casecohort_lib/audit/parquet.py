"""Tables as Parquet files, with the format version and the stage's warnings in their metadata."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from casecohort_lib.audit.software import FORMAT_VERSION, check_format
from casecohort_lib.errors import InputError
from casecohort_lib.study.tables import Table

_KEY = b"casecohort"
_LONG = 2_000
_ROW_GROUP = 1 << 19


def write_table(table: Table, path: Path) -> None:
    frame = table.frame
    # Parquet does not promise to keep the order of a category's levels, nor the unused ones.
    levels = {
        name: dtype.categories.tolist()
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    about = {
        "format_version": FORMAT_VERSION,
        "warnings": table.warnings,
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
    if isinstance(content, Table):
        write_table(content, path)
    else:
        path.write_bytes(content)


def _about(file: Any, path: Path) -> dict[str, Any]:
    about: dict[str, Any] = json.loads((file.metadata.metadata or {}).get(_KEY, b"{}"))
    check_format(about.get("format_version"), str(path))
    return about


def read_warnings(path: Path) -> list[str]:
    """Without reading any row."""
    with path.open("rb") as stream:
        return list(_about(pq.ParquetFile(stream), path)["warnings"])


class _Columns(Mapping[str, Any]):
    """An open file's columns, each read when it is asked for."""

    def __init__(self, file: Any, levels: dict[str, list[str]]) -> None:
        self._file, self._levels = file, levels
        self._names: list[str] = file.schema_arrow.names

    def __getitem__(self, name: str) -> Any:
        column = self._file.read([name], use_threads=False).column(name).to_pandas()
        if name in self._levels:
            return column.cat.set_categories(pd.Index(self._levels[name], dtype="str"))
        return column

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def read_table(path: Path) -> Table:
    """A long table stays on disk until it is used: most stages want few of its columns.

    A calibrated run on a million people then peaks at 520 MB, against 840. A short table is read
    at once, so that its file does not stay open.
    """
    try:
        file = pq.ParquetFile(pa.OSFile(os.fsencode(path)))
        about = _about(file, path)
        columns = _Columns(file, about["levels"])
        rows = columns if file.metadata.num_rows > _LONG else dict(columns)
    except pa.ArrowInvalid:
        raise InputError(f"{path} is damaged. Run the study again.") from None
    return Table(rows, about["meta"], about["warnings"])
