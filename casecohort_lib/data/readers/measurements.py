"""Reads thousands of columns of measurements from a text file, many lines at a stroke.

Arrow's reader sets up each column anew in each block, and a block of a wide file has few rows.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.readers.column_builder import GAPS, as_floats
from casecohort_lib.data.readers.spool import Spool, release
from casecohort_lib.data.storage import to_numpy

_BYTES_AT_ONCE = 1 << 22
_CELLS_HELD = 40_000_000  # so that each column goes to the disk in a few long pieces
_MOST_THREADS = 8
_DISTINCT = 100
_NUMBER = r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?$"

Floats = NDArray[np.float64]


class _UnevenError(Exception):
    """A line has not one cell for each separator, as when a quoted cell holds one."""


def read_measurements(
    stream: IO[bytes], separator: str, width: int, rows: range, positions: Sequence[int]
) -> dict[int, Floats]:
    """Read those of the columns at `positions` that are plainly measurements.

    As in ColumnBuilder, they have so many distinct decimal values that spelling cannot matter.
    `rows` are line numbers, and each line has `width` cells. If one has not, nothing is returned.
    """
    spool = Spool(len(positions), len(rows))
    wanted = np.array(positions)
    sound = np.ones(len(wanted), bool)
    done = 0
    held = np.empty((len(wanted), min(len(rows), max(_CELLS_HELD // len(wanted), 1))))
    deque(islice(stream, rows.start - 1), maxlen=0)
    try:
        for block, numeric in _blocks(stream, separator, width, wanted):
            sound &= numeric
            if done + len(block) > len(rows):
                return {}
            rest = block
            while len(rest):
                start = done % held.shape[1]
                part, rest = np.split(rest, [held.shape[1] - start])
                done = done + len(part)
                end = start + len(part)
                held[:, start:end] = part.T
                if end == held.shape[1] or done == len(rows):
                    spool.fill(done - end, held[:, :end])
    except _UnevenError:
        return {}
    found = {}
    for at in np.flatnonzero(sound & (done == len(rows))).tolist():
        values = spool.numbers(len(wanted))[at]
        if _is_measured(values):
            found[positions[at]] = values
        if at % 256 == 0:
            release()
    return found


def _is_measured(values: Floats) -> bool:
    trial = values[~np.isnan(values)][: 4 * _DISTINCT]
    distinct = np.unique(trial)
    return len(distinct) > max(_DISTINCT, len(trial) / 2) and bool((distinct % 1 > 0).any())


def _blocks(
    stream: IO[bytes], separator: str, width: int, wanted: NDArray[Any]
) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
    """What `_convert` makes of each block of lines, in the file's order.

    Arrow converts without Python's lock, so threads do gain.
    """
    threads = min(pa.cpu_count(), _MOST_THREADS)
    waiting: deque[Future[tuple[Floats, NDArray[np.bool_]]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        while lines := stream.readlines(_BYTES_AT_ONCE):
            waiting.append(pool.submit(_convert, lines, separator.encode(), width, wanted))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)


def _convert(
    lines: list[bytes], separator: bytes, width: int, wanted: NDArray[Any]
) -> tuple[Floats, NDArray[np.bool_]]:
    """The lines' numbers, and which columns have nothing but numbers and gaps there."""
    bare = [line.rstrip(b"\r\n") or separator * (width - 1) for line in lines]
    split = pc.split_pattern(pa.array(bare, pa.binary()), separator)
    if (to_numpy(pc.list_value_length(split)) != width).any():
        raise _UnevenError
    places = (width * np.arange(len(lines))[:, None] + wanted).ravel()
    cells = split.values.take(places).view(pa.string())
    numeric = np.ones(len(wanted), bool)
    if (values := as_floats(cells)) is None:
        plain = pc.match_substring_regex(cells.view(pa.binary()), _NUMBER)
        known = to_numpy(pc.or_(plain, pc.is_in(cells, pa.array(GAPS))))
        values = to_numpy(pc.if_else(plain, cells, None).cast(pa.float64()))
        numeric = (known & ~np.isinf(values)).reshape(len(lines), -1).all(axis=0)
    return values.reshape(len(lines), -1), numeric
