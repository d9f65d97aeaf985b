"""Lets the analyses that share a file read it once."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache

from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.readers import Opening
from casecohort_lib.data.readers.base import Reader, Table
from casecohort_lib.data.readers.choose import open_reader
from casecohort_lib.errors import Findings

_MOST_COLUMNS = 300  # beyond this, holding everybody's columns would cost too much memory


def shared_opening(names: Sequence[str]) -> Opening:
    """A way to open files that reads each once, for all the analyses that use it.

    `names` are the columns that any of them wants. The files must not change meanwhile.
    """
    return cache(lambda source: _SharedReader(open_reader(source), names))


class _SharedReader:
    def __init__(self, reader: Reader, expected: Sequence[str]) -> None:
        self._reader = reader
        self.names = reader.names
        headers = Headers("", reader.names)
        self._expected = {at for name in expected for at in headers.candidates(name)}
        self._all = cache(self._read_all)
        self._own = lru_cache(1)(self._read)
        self._lock = threading.Lock()

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        with self._lock:
            if self._expected.issuperset(positions) and (table := self._all(id_position)):
                return replace(table, cells={at: table.cells[at] for at in positions})
            table, found = self._own(tuple(positions), id_position)
        findings.extend(found)
        return table

    def _read_all(self, id_position: int | None) -> Table | None:
        """Every analysis's columns at once, or None if they must be read apart.

        They must if they are too many, or if the reader has anything to report: that may concern
        another analysis's column.
        """
        if len(self._expected) <= _MOST_COLUMNS:
            with suppress(Exception):  # whom it concerns meets it in their own reading
                table, found = self._read(tuple(sorted(self._expected)), id_position)
                return None if found.warnings or found.problems else table
        return None

    def _read(self, positions: tuple[int, ...], id_position: int | None) -> tuple[Table, Findings]:
        found = Findings()
        return self._reader.read(positions, id_position, found), found
