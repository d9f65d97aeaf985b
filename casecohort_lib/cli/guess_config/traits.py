"""What a column's values show: a flag, a possible time, before another column, and so on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from casecohort_lib.cli.guess_config import vocabulary
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Bools, Floats

LEVELS = 10  # more values than this are amounts, not codes
FEW = 10  # a pattern in fewer rows than this may well be chance
_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Traits:
    """What one column looks like. A long file is judged from the same sample of rows in each."""

    name: str
    label: str | None
    kind: values.Kind
    numbers: Floats  # dates as years, and text as its levels' positions; NaN if missing or unread
    is_flag: bool

    @classmethod
    def of(cls, name: str, column: Column) -> "Traits":
        if len(column) > _ROWS:
            column = column.take(
                np.sort(np.random.default_rng(0).choice(len(column), _ROWS, replace=False))
            )
        return cls.of_every_row(name, column)

    @classmethod
    def of_every_row(cls, name: str, column: Column) -> "Traits":
        kind = values.kind(column)
        findings = Findings()
        numbers = values.flags(column, findings)
        is_flag = not findings.problems and kind != "date"
        if kind == "date":
            numbers = values.times(column, "1800-01-01", Findings())
        elif not is_flag and kind == "number":
            numbers = values.numbers(column, Findings())
        elif not is_flag:
            codes = values.labels(column, Findings()).codes
            numbers = np.where(codes < 0, np.nan, codes)
        return cls(name, column.label, kind, numbers, is_flag)

    def rank(self, key: str) -> tuple[int, int] | None:
        """How strongly its name or label suggests this key: see `vocabulary.rank`."""
        return vocabulary.rank(key, self.name, self.label)

    def is_called(self, pattern: str) -> bool:
        """Whether its name or label, as lower-case words, matches the pattern."""
        return vocabulary.is_called(pattern, self.name, self.label)

    @cached_property
    def filled(self) -> Bools:
        """Marks the rows that have a value."""
        return ~np.isnan(self.numbers)

    @cached_property
    def levels(self) -> int:
        """The number of its distinct values."""
        return self.levels_among(self.filled)

    def levels_among(self, rows: Bools) -> int:
        """The number of distinct values in these rows."""
        return len(np.unique(self.numbers[rows & self.filled]))

    @cached_property
    def yes(self) -> Bools:
        """Marks the rows in which a flag is set."""
        return np.asarray(self.numbers == 1)

    @cached_property
    def is_complete(self) -> bool:
        """Whether nearly every row has a value. A few gaps are for `check` to name."""
        return share(self.filled) >= 0.95

    @cached_property
    def may_be_time(self) -> bool:
        """Whether it could be a time. Dates count even if they cannot be read yet."""
        if self.kind == "date":
            return self.is_complete or not self.filled.any() or self.rank("time") is not None
        amounts = self.kind == "number" and not self.is_flag
        return amounts and self.is_complete and share(self.numbers < 0) < 0.05

    def is_before(self, other: "Traits") -> bool:
        """Whether, row by row, its value nearly always comes before the other column's."""
        both = self.filled & other.filled
        return (
            self.kind == other.kind
            and share((self.numbers <= other.numbers)[both]) >= 0.99
            and share((self.numbers < other.numbers)[both]) >= 0.9
        )

    def is_span(self, start: "Traits", end: "Traits") -> bool:
        """Whether it is the time from one to the other, in whatever unit."""
        span = end.numbers - start.numbers
        known = self.filled & ~np.isnan(span)
        if not start.is_before(end) or self.levels_among(known) < 3 or not np.ptp(span[known]):
            return False
        return bool(np.corrcoef(self.numbers[known], span[known])[0, 1] > 0.995)

    @cached_property
    def _ranks(self) -> Floats:
        return pd.Series(self.numbers).rank(pct=True).fillna(0.5).to_numpy()

    def moves_with(self, other: "Traits") -> bool:
        """Whether the two rank the rows much alike, as a time and its logarithm do."""
        both = self.filled & other.filled
        if both.sum() < FEW or min(self.levels_among(both), other.levels_among(both)) < 2:
            return False
        return bool(abs(np.corrcoef(self._ranks[both], other._ranks[both])[0, 1]) > 0.8)

    def lower_among(self, these: Bools, those: Bools) -> float:
        """Roughly the chance that one of `these` rows has a lower value than one of `those`."""
        if min(these.sum(), those.sum()) < FEW:
            return 0.5
        return float(0.5 + self._ranks[those].mean() - self._ranks[these].mean())


def share(rows: Bools) -> float:
    """The share of the rows that are marked, and 0 if there are none."""
    return float(rows.mean()) if len(rows) else 0.0
