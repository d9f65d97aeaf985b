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
    """A person's rows stand together, in order of time. With no `person`, each has one row."""

    person: Ints | None = None  # of each row, counting from 0

    @classmethod
    def ending(cls, last: Bools | None) -> "Episodes":
        """From the marks on each person's last row."""
        return cls(None if last is None else np.cumsum(last) - last)

    @cached_property
    def _last(self) -> Ints:
        assert self.person is not None
        return np.flatnonzero(np.diff(self.person, append=-1))

    def last(self, values: T) -> T:
        """From a value for each row, that of each person's last."""
        return values if self.person is None else values[self._last]  # type: ignore[no-any-return]

    def first(self, values: T) -> T:
        if self.person is None:
            return values
        return values[np.r_[0, self._last[:-1] + 1]]  # type: ignore[no-any-return]

    def any(self, flags: Bools) -> Bools:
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
        return values if self.person is None else values.sums(self.person, len(self._last))

    def take(self, people: Ints) -> tuple["Episodes", Ints]:
        """The episodes of some people, given in increasing order, and which rows those are."""
        if self.person is None:
            return self, people
        place = np.full(len(self._last), -1)
        place[people] = np.arange(len(people))
        rows = np.flatnonzero(place[self.person] >= 0)
        return Episodes(place[self.person[rows]]), rows
