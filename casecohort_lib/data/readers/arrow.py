"""Parquet files, folders of Parquet parts, and Feather files, through Arrow."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from casecohort_lib import limits
from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import Table, check_expansion, check_size, file_name, reading
from casecohort_lib.data.readers.spool import Spool
from casecohort_lib.data.single_precision import as_shown
from casecohort_lib.data.source import Source, is_parquet, parts_of
from casecohort_lib.data.storage import Cells, Text, coded, from_arrow, strings, to_numpy
from casecohort_lib.errors import Findings, InputError, quoted

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class ParquetReader:
    """Reads a folder of Parquet parts, or a single file as a table of one part."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.file = file_name(source)
        self.parts = (
            _parts(source) if Path(source.path).is_dir() else [_Part(source, {}, alone=True)]
        )
        first = self.parts[0]
        self.names = first.names
        check_size(self.file, 0, len(self.names))
        for part in self.parts:
            if odd := set(part.names) ^ set(self.names):
                raise InputError(
                    f"{self.file}: the parts {file_name(first.source)} and "
                    f"{file_name(part.source)} do not both have {quoted(sorted(odd))}. "
                    "A folder must hold the parts of one table, and nothing else."
                )

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        cells: dict[int, Cells] = {}
        rows = sum(part.rows for part in self.parts)
        check_size(self.file, rows, len(positions))
        # A few columns at a time, so that Arrow's copy and ours are never both whole.
        step = max(1, 4_000_000 // max(rows, 1))
        spool = Spool(len(positions), rows)
        for start in range(0, len(positions), step):
            some = {at: self.names[at] for at in positions[start : start + step]}
            pieces = [part.read(list(some.values())) for part in self.parts]
            for at, name in some.items():
                array = self._end_to_end(name, [piece[name] for piece in pieces])
                if name in self.parts[0].partition:
                    cells[at] = coded(array)  # a folder's name has no type
                elif name in self.parts[0].categories and _is_number(array.type):
                    cells[at] = _as_codes(array, self.source.decimal)
                else:
                    cells[at] = spool.keep(_cells(self.source, name, array, findings))
        return Table(cells, range(1, rows + 1))

    def _end_to_end(self, name: str, arrays: list[Any]) -> Any:
        if len(arrays) == 1:
            return arrays[0]
        # Writers give a part without values whatever type they like.
        filled = [array for array in arrays if array.null_count < len(array)] or arrays[:1]
        arrays = [
            array if array.null_count < len(array) else pa.nulls(len(array), filled[0].type)
            for array in arrays
        ]
        if len({array.type for array in filled}) > 1:
            arrays = [
                pa.array(as_shown(to_numpy(a))) if pa.types.is_floating(a.type) else a
                for a in arrays
            ]
        try:
            tables = [pa.table({name: array}) for array in arrays]
            return pa.concat_tables(tables, promote_options="permissive")[name]
        except (pa.ArrowTypeError, pa.ArrowInvalid):
            kinds = dict.fromkeys(str(array.type) for array in filled)
            raise InputError(
                f"{self.file}: column {name!r} has different types in different parts "
                f"({quoted(kinds)}). Write them again with one type."
            ) from None


class FeatherReader:
    """Reads a Feather (Arrow IPC) file."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.file = file_name(source)
        with _open(source) as stream:
            self.names: list[str] = pa.ipc.open_file(stream).schema.names
        check_size(self.file, 0, len(self.names))

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        options = pa.ipc.IpcReadOptions(included_fields=list(positions), use_threads=False)
        batches = []
        rows = 0
        expanded = 0
        with _open(self.source) as stream:
            reader = pa.ipc.open_file(stream, options=options)
            for number in range(reader.num_record_batches):
                batches.append(batch := reader.get_batch(number))
                rows = rows + batch.num_rows
                expanded = expanded + batch.get_total_buffer_size()
                check_size(self.file, rows, len(positions))
                check_expansion(self.source, expanded, limits.DECOMPRESSED_BYTES)
                batch.validate(full=True)  # Feather has no checksums
            table = pa.Table.from_batches(batches, reader.schema)
        cells = {
            at: _cells(self.source, self.names[at], array, findings)
            for at, array in zip(sorted(positions), table.columns, strict=True)
        }
        return Table(cells, range(1, rows + 1))


class _Part:
    """One Parquet file, and the columns that the folders above it name, as in centre=A/."""

    def __init__(
        self, source: Source, partition: dict[str, str | None], alone: bool = False
    ) -> None:
        self.source = source
        with reading(source):
            parquet = _parquet(_open(source))
            metadata = parquet.metadata
            schema = parquet.schema_arrow
        # Opening takes a second for 50,000 columns. A folder may have too many parts to keep open.
        self._parquet = parquet if alone else None
        groups = (metadata.row_group(group) for group in range(metadata.num_row_groups))
        expanded = sum(group.total_byte_size for group in groups)
        check_expansion(source, expanded, limits.DECOMPRESSED_BYTES)
        self.rows: int = metadata.num_rows
        self.partition = {k: v for k, v in partition.items() if k not in schema.names}
        self.names: list[str] = [*schema.names, *self.partition]
        described = (schema.pandas_metadata or {}).get("columns", [])
        self.categories = {c["name"] for c in described if c["pandas_type"] == "categorical"}

    def read(self, names: Sequence[str]) -> dict[str, Any]:
        own = [name for name in names if name not in self.partition]
        with reading(self.source):
            table = (self._parquet or _parquet(_open(self.source))).read(own, use_threads=False)
        found = dict(zip(table.column_names[::-1], table.columns[::-1], strict=True))
        for name in self.partition.keys() & names:
            found[name] = pa.repeat(pa.scalar(self.partition[name], pa.string()), self.rows)
        return found


def _parts(source: Source) -> list[_Part]:
    folder = Path(source.path)
    parts = []
    if (folder / "_delta_log").exists():
        raise InputError(
            f"{file_name(source)} is a Delta table, whose folder also holds rows that were "
            "deleted. Export it as Parquet."
        )
    advice = "Name the file that holds the table, or a folder of Parquet parts alone."
    for path in parts_of(folder):
        inside = path.relative_to(folder)
        if not is_parquet(path):
            raise InputError(
                f"{source.path!r} is not a file, and {inside.as_posix()!r} in it is not "
                f"Parquet. {advice}"
            )
        pairs = [name.split("=", 1) for name in inside.parent.parts if "=" in name]
        partition = {unquote(k): None if v == _NO_PARTITION else unquote(v) for k, v in pairs}
        parts.append(_Part(Source(str(path)), partition))
    if not parts:
        raise InputError(f"{source.path!r} is an empty folder. {advice}")
    return parts


def _open(source: Source) -> Any:
    """Opened here, since Arrow would take a path such as s3://... for an address."""
    if streams.is_packed(source):
        return pa.BufferReader(streams.loaded(source))
    return pa.OSFile(source.path)


def _parquet(stream: Any) -> Any:
    from pyarrow.parquet import ParquetFile

    return ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)


def _cells(source: Source, name: str, array: Any, findings: Findings) -> Cells:
    if pa.types.is_duration(array.type):
        findings.warn(
            f"{file_name(source)}: column {name!r} holds durations, which are read as days."
        )
    return from_arrow(array, source.decimal)


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _as_codes(array: Any, decimal: str | None) -> Text:
    """A pandas category of numbers as text. Parquet stores it as plain numbers, with a note."""
    text = coded(array)
    words = [word.replace(".", decimal or ".") for word in text.words.to_pylist()]
    return replace(text, words=strings(words), typed=True)
