"""People are sampled and weighted, and rows are at risk. This goes from the one to the other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, Ints, group_sums
from casecohort_lib.stats.columns import Columns

T = TypeVar("T", bound=Any)


@dataclass(frozen=True)
class Episodes:
    """Which rows of follow-up are whose. With no `person`, each person has one row.

    A person's rows stand together, in order of time.
    """

    person: Ints | None = None  # of each row, counting from 0

    @classmethod
    def ending(cls, last: Bools | None) -> "Episodes":
        """The episodes of rows among which each person's last is marked. None: one row each."""
        return cls(None if last is None else np.cumsum(last) - last)

    @cached_property
    def _last(self) -> Ints:
        assert self.person is not None
        return np.flatnonzero(np.diff(self.person, append=-1))

    def last(self, values: T) -> T:
        """From a value for each row, the value in each person's last row."""
        return values if self.person is None else values[self._last]  # type: ignore[no-any-return]

    def first(self, values: T) -> T:
        """From a value for each row, the value in each person's first row."""
        if self.person is None:
            return values
        return values[np.r_[0, self._last[:-1] + 1]]  # type: ignore[no-any-return]

    def any(self, flags: Bools) -> Bools:
        """From a flag for each row, whether each person has it in any of their rows."""
        return flags if self.person is None else self.sums(1.0 * flags) > 0

    def shares(self, durations: Floats) -> Floats:
        """Each row's share of its person's follow-up."""
        return durations / self.spread(self.sums(durations))

    def spread(self, values: T) -> T:
        """From a value for each person, one for each row."""
        return values if self.person is None else values[self.person]  # type: ignore[no-any-return]

    def sums(self, values: Floats) -> Floats:
        """Each person's total of values (rows,) or (rows, k)."""
        return values if self.person is None else group_sums(values, self.person, len(self._last))

    def column_sums(self, values: Columns) -> Columns:
        """Each person's total, as `sums` gives it, of a matrix that may be sparse."""
        return values if self.person is None else values.sums(self.person, len(self._last))

    def take(self, people: Ints) -> tuple["Episodes", Ints]:
        """The episodes of some people, given in increasing order, and which rows those are."""
        if self.person is None:
            return self, people
        place = np.full(len(self._last), -1)
        place[people] = np.arange(len(people))
        rows = np.flatnonzero(place[self.person] >= 0)
        return Episodes(place[self.person[rows]]), rows
