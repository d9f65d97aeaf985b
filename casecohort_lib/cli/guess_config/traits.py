"""What a column's values show: a flag, a possible time, before another column, and so on."""

import re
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
    """Of a long file, judged from a sample of rows that is the same for every column."""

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
        kind, findings = values.kind(column), Findings()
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
        return vocabulary.rank(key, self.name, self.label)

    def is_called(self, pattern: str) -> bool:
        spellings = (vocabulary.stem(self.name), vocabulary.words(self.label or ""))
        return any(re.fullmatch(pattern, spelling) for spelling in spellings)

    @cached_property
    def filled(self) -> Bools:
        return ~np.isnan(self.numbers)

    @cached_property
    def levels(self) -> int:
        return self.levels_among(self.filled)

    def levels_among(self, rows: Bools) -> int:
        return len(np.unique(self.numbers[rows & self.filled]))

    @cached_property
    def yes(self) -> Bools:
        return np.asarray(self.numbers == 1)

    @cached_property
    def is_complete(self) -> bool:
        """Nearly so: a few gaps are for `check` to name."""
        return share(self.filled) >= 0.95

    @cached_property
    def may_be_time(self) -> bool:
        """Dates count even if they cannot be read yet, for want of a format."""
        if self.kind == "date":
            return self.is_complete or not self.filled.any() or self.rank("time") is not None
        amounts = self.kind == "number" and not self.is_flag
        return amounts and self.is_complete and share(self.numbers < 0) < 0.05

    def is_before(self, other: "Traits") -> bool:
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
        """As a time does with its logarithm, its groups, or another outcome's time."""
        both = self.filled & other.filled
        if both.sum() < FEW or min(self.levels_among(both), other.levels_among(both)) < 2:
            return False
        return bool(abs(np.corrcoef(self._ranks[both], other._ranks[both])[0, 1]) > 0.8)

    def lower_among(self, these: Bools, those: Bools) -> float:
        """Near the chance that one of these rows has a lower value than one of those."""
        if min(these.sum(), those.sum()) < FEW:
            return 0.5
        return float(0.5 + self._ranks[those].mean() - self._ranks[these].mean())


def share(rows: Bools) -> float:
    return float(rows.mean()) if len(rows) else 0.0
