"""Sums over spans of consecutive positions, without ever subtracting.

A subject is at risk over a span of event times. The difference of two running sums would give
sums over spans, but it cancels: relative hazards of exp(±20) leave no digit of a small risk set.
So each span is cut at the coarsest power-of-two boundary inside it, and its two pieces are read
from running sums that start at that boundary and go outward. Only additions occur, an empty
risk set is exactly 0, and the cost is spans + positions × log(positions).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Floats, Ints

_TABLE_CELLS = 1 << 18  # work on as many columns at once as fit in the processor's cache


@dataclass(frozen=True)
class _Level:
    """The running sums around the boundaries that lie `2·half` apart."""

    half: int
    cells: slice


class Spans:
    """n spans [first, stop) of the positions 0 ... size − 1."""

    def __init__(self, first: Ints | None, stop: Ints, size: int) -> None:
        """`first` is None if every span starts at 0, when one running sum is enough."""
        self.size = size
        self._levels: list[_Level] = []
        self._cells = size + 1
        self._right = stop
        self._left: Ints | None = None
        if first is None:
            return
        last = stop - 1
        empty = last < first
        level = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
        level[empty] = 0
        offsets = np.zeros(64, dtype=np.intp)
        self._cells = 1  # cell 0 takes the pieces that do not exist
        for power in np.flatnonzero(np.bincount(level)).tolist():
            width = -(-size // (2 << power)) * (2 << power)
            offsets[power] = self._cells
            self._levels.append(_Level(1 << power, slice(self._cells, self._cells + width)))
            self._cells += width
        offset = offsets[level]
        self._left = np.where(empty, 0, offset + first)
        self._right = np.where(last <= first, 0, offset + last)

    def totals(self, values: Iterator[Floats], count: int) -> Floats:
        """At each position, the sums of `count` columns (n,) over the spans that cover it.

        Each column is used before the next is asked for, so they can share one buffer.
        """
        if self._left is None:
            result = np.empty((count, self.size))
            for total, column in zip(result[:, ::-1], values, strict=True):
                np.add.accumulate(np.bincount(self._right, column, self._cells)[:0:-1], out=total)
            return result.T
        result = np.zeros((count, self.size))
        for columns, table in self._tables(count):
            for cells, column in zip(table, values, strict=False):
                left = np.bincount(self._left, column, self._cells)
                np.add(left, np.bincount(self._right, column, self._cells), out=cells)
            for level in self._levels:
                _accumulate(table[:, level.cells], level.half, outward=False)
                result[columns] += table[:, level.cells][:, : self.size]
        return result.T

    def integrals(self, increments: Floats) -> Floats:
        """For each span, the sum of increments (size, k) over its positions: (n, k)."""
        if self._left is None:
            running = np.zeros((increments.shape[1], self._cells))
            np.add.accumulate(increments.T, axis=1, out=running[:, 1:])
            return running.take(self._right, axis=1, mode="clip").T
        result = np.empty((increments.shape[1], len(self._right)))
        for columns, table in self._tables(increments.shape[1]):
            for level in self._levels:
                table[:, level.cells][:, : self.size] = increments.T[columns]
                _accumulate(table[:, level.cells], level.half, outward=True)
            table.take(self._right, axis=1, out=result[columns], mode="clip")
            result[columns] += table.take(self._left, axis=1, mode="clip")
        return result.T

    def _tables(self, count: int) -> Iterator[tuple[slice, Floats]]:
        at_once = max(_TABLE_CELLS // self._cells, 1)
        for start in range(0, count, at_once):
            stop = min(start + at_once, count)
            yield slice(start, stop), np.zeros((stop - start, self._cells))


def _accumulate(cells: Floats, half: int, outward: bool) -> None:
    """In place, running sums away from each boundary, or towards it."""
    if half == 1 or not cells.size:
        return
    blocks = cells.reshape((len(cells), -1, 2, half), copy=False)
    left, right = blocks[:, :, 0], blocks[:, :, 1]
    for side in (left[..., ::-1], right) if outward else (left, right[..., ::-1]):
        np.add.accumulate(side, axis=-1, out=side)
