"""Each row's follow-up: as the file gives it, inside the window of `follow_up`, and in periods."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.config.settings import Outcome
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.values.dates import unambiguous_date
from casecohort_lib.errors import counted
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.intake.reading import Reading


def origin_column(outcome: Outcome) -> str | None:
    """The column that `origin` names, or None if it is a date or is not set."""
    is_date = outcome.origin is None or unambiguous_date(outcome.origin.strip()) is not None
    return None if is_date else outcome.origin


def read_times(
    reading: Reading, outcome: Outcome, needed: Bools | bool
) -> tuple[Floats | None, Floats]:
    """Each row's entry (None if there is no such column) and exit. The `needed` rows must have
    them.

    Matched sets have no time, so all their members leave at 1.
    """
    name = origin_column(outcome)
    if outcome.time is None or not reading.has(outcome.time, outcome.entry, name):
        return None, np.full(reading.sheet.length, 1.0 if outcome.time is None else np.nan)
    origin: Column | str | None = reading.sheet.columns[name] if name else outcome.origin

    def times(key: str) -> Floats:
        advice = "Everyone needs a time: fill it in, or remove the rows."
        return reading.convert(
            key, lambda column, own: values.times(column, origin, own), needed, advice
        )

    entry = None if outcome.entry is None else times(outcome.entry)
    exit_ = times(outcome.time)
    if (early := (just_after(exit_) < (0 if entry is None else entry)) & needed).any():
        column = reading.sheet.columns[outcome.time]
        what = "0" if entry is None else f"column {outcome.entry!r}"
        reading.findings.problem(
            f"{column.where} puts exit before entry ({what}) in "
            f"{counted(int(early.sum()), 'row')} ({column.rows(early)}). Correct the times, or "
            "leave these rows out with 'subset'."
        )
    return entry, exit_


@dataclass(frozen=True)
class Times:
    """When each row's follow-up starts and ends. Without `entry`, it starts at 0."""

    entry: Floats | None
    exit: Floats
    ends_as_given: Bools | bool = True  # if not, the row's event is censored

    @property
    def start(self) -> Floats:
        """Each row's entry, with 0 if there is none."""
        return np.zeros(len(self.exit)) if self.entry is None else self.entry

    @property
    def followed(self) -> Bools:
        """Marks the rows whose exit differs from their entry. An unknown time is reported
        elsewhere.
        """
        start = self.start
        return ~((self.exit <= just_after(start)) & (start <= just_after(self.exit)))

    def take(self, rows: Ints) -> "Times":
        """The entry and exit of the rows at these positions."""
        return Times(None if self.entry is None else self.entry[rows], self.exit[rows])

    def within(self, window: list[float | None], episodes: Episodes) -> "Times":
        """The part of each row that lies in a window of time since the person's entry."""
        lag, horizon = window
        begun = episodes.spread(episodes.first(self.start))
        entry = np.maximum(self.start, begun + (lag or 0))
        end = begun + (np.inf if horizon is None else horizon)
        whole = self.exit <= just_after(end)
        exit_ = np.maximum(np.where(whole, self.exit, end), entry)
        return Times(entry if lag or self.entry is not None else None, exit_, whole)

    def split(self, cuts: list[float]) -> tuple["Times", Ints, Ints]:
        """Rows cut at these times, with the row that each piece comes from, and its period."""
        start = self.start
        edges = np.array([-np.inf, *cuts, np.inf])
        last = np.searchsorted(just_after(edges[1:-1]), self.exit, "left")
        first = np.minimum(np.searchsorted(edges[1:-1], just_after(start), "right"), last)
        pieces = last - first + 1
        row = np.repeat(np.arange(len(start)), pieces)
        period = np.arange(len(row)) - (np.cumsum(pieces) - pieces - first)[row]
        entry = np.where(period == first[row], start[row], edges[period])
        exit_ = np.where(period == last[row], self.exit[row], edges[period + 1])
        return Times(entry, exit_), row, period
