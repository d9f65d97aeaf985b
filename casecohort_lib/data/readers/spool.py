"""Keeps a scan's thousands of columns on disk, where they still look like arrays."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.errors import CaseCohortError

T = TypeVar("T")
MANY_COLUMNS = 500
_IN_MEMORY_BYTES = 200_000_000
_FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)
_MAPS: ContextVar[list[mmap.mmap]] = ContextVar("maps")


@contextmanager
def spooling(folder: Path) -> Iterator[None]:
    """Let large sets of columns go to nameless files in this folder, while the block runs.

    Outside the block they stay in memory.
    """
    former_folder = _FOLDER.set(folder)
    former_maps = _MAPS.set([])
    try:
        yield
    finally:
        _FOLDER.reset(former_folder)
        _MAPS.reset(former_maps)


def release() -> None:
    """Give back the memory of spooled columns. They are read from disk again if need be."""
    for each in _MAPS.get([]):
        each.madvise(mmap.MADV_DONTNEED)


class Spool:
    """Room for so many columns of eight bytes a row: on disk if that is large, else in memory."""

    def __init__(self, columns: int, rows: int) -> None:
        self._size = 8 * columns * rows
        self._used = 0
        self._file = None
        self._bytes: Any = None
        if (folder := _FOLDER.get()) and columns >= MANY_COLUMNS and self._size > _IN_MEMORY_BYTES:
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.truncate(self._size)
            self._bytes = mmap.mmap(self._file.fileno(), self._size, access=mmap.ACCESS_READ)
            _MAPS.get().append(self._bytes)

    def keep(self, cells: T) -> T:
        """The same cells, moved to the disk if they are numbers and the spool is there."""
        if self._file is None or not isinstance(cells, np.ndarray) or cells.dtype.kind not in "fiu":
            return cells
        start = self._used
        self._used = self._used + 8 * len(cells)
        self._write(cells, start)
        return cast(T, np.frombuffer(self._bytes, cells.dtype, len(cells), start))

    def numbers(self, columns: int) -> NDArray[np.float64]:
        """All the room as a row for each column, to be written by `fill` in place of `keep`."""
        if self._bytes is None:
            self._bytes = np.empty(self._size // 8)
        return np.frombuffer(self._bytes, np.float64).reshape(columns, -1)

    def fill(self, first_row: int, block: NDArray[np.float64]) -> None:
        """Write a block (columns, rows) of numbers, starting at this row of each column."""
        whole = self.numbers(len(block))
        if self._file is None:
            whole[:, first_row : first_row + block.shape[1]] = block
            return
        for at, values in enumerate(block):
            self._write(values, 8 * (at * whole.shape[1] + first_row))

    def _write(self, values: NDArray[Any], start: int) -> None:
        """Write to the file and not through the map, where a full disk would kill the process."""
        assert self._file is not None
        rest = np.ascontiguousarray(values).data.cast("B")
        try:
            while rest:
                written = os.pwrite(self._file.fileno(), rest, start)
                rest = rest[written:]
                start = start + written
        except OSError as error:
            raise CaseCohortError(
                f"The results folder cannot take a working copy of the markers: {error.strerror}."
            ) from None
