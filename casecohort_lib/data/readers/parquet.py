"""Parquet files."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from casecohort_lib import limits
from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import Table, check_expansion, check_size, file_name
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import Cells, from_arrow
from casecohort_lib.errors import Findings


class ParquetReader:
    def __init__(self, source: Source) -> None:
        self.source, self.file = source, file_name(source)
        with self._open() as parquet:
            self.names: list[str] = parquet.schema_arrow.names
        check_size(self.file, 0, len(self.names))

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        cells: dict[int, Cells] = {}
        with self._open() as parquet:
            metadata = parquet.metadata
            check_size(self.file, metadata.num_rows, len(positions))
            groups = (metadata.row_group(group) for group in range(metadata.num_row_groups))
            expanded = sum(group.total_byte_size for group in groups)
            check_expansion(self.source, expanded, limits.DECOMPRESSED_BYTES)
            # A few columns at a time, so that Arrow's copy and ours are never both whole.
            step = max(1, 4_000_000 // max(metadata.num_rows, 1))
            for start in range(0, len(positions), step):
                some = positions[start : start + step]
                table = parquet.read([self.names[at] for at in some], use_threads=False)
                for at in some:
                    name = self.names[at]
                    array = table.column(table.schema.get_all_field_indices(name)[0])
                    if pa.types.is_duration(array.type):
                        findings.warn(
                            f"{self.file}: column {name!r} holds durations, which are read as days."
                        )
                    cells[at] = from_arrow(array, self.source.decimal)
        return Table(cells, range(1, metadata.num_rows + 1))

    def _open(self) -> Any:
        from pyarrow.parquet import ParquetFile

        compressed = streams.decompressor(self.source)
        # Opened here, since Arrow would take a path such as s3://... for an address.
        stream = (
            pa.BufferReader(streams.loaded(self.source))
            if compressed
            else pa.OSFile(self.source.path)
        )
        return ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
