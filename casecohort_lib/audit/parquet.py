"""Tables as Parquet files, with the format version and the stage's warnings in their metadata."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from casecohort_lib.audit.software import FORMAT_VERSION, check_format
from casecohort_lib.errors import InputError
from casecohort_lib.stages.tables import Table

_KEY = b"casecohort"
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
    pq.write_table(
        arrow, path, row_group_size=_ROW_GROUP, use_dictionary=list(levels), write_statistics=False
    )


def _about(file: Any, path: Path) -> dict[str, Any]:
    about: dict[str, Any] = json.loads((file.metadata.metadata or {}).get(_KEY, b"{}"))
    check_format(about.get("format_version"), str(path))
    return about


def read_warnings(path: Path) -> list[str]:
    """Without reading any row."""
    with path.open("rb") as stream:
        return list(_about(pq.ParquetFile(stream), path)["warnings"])


def read_table(path: Path) -> Table:
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            about = _about(file, path)
            # A column at a time, so that the whole table is never in memory twice.
            columns = {
                name: file.reader.read_column(at).to_pandas()
                for at, name in enumerate(file.schema_arrow.names)
            }
    except pa.ArrowInvalid:
        raise InputError(f"{path} is damaged. Run the study again.") from None
    for name, levels in about["levels"].items():
        columns[name] = columns[name].cat.set_categories(pd.Index(levels, dtype="str"))
    return Table(pd.DataFrame(columns, copy=False), about["meta"], about["warnings"])
