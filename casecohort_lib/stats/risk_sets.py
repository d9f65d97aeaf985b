"""Who is at risk at each event time, found once and used by every fit on the same subjects."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.spans import Spans


def just_after(times: Floats) -> Floats:
    """The latest times that are still tied with the given ones."""
    return times + tolerances.TIED_TIMES * np.abs(times)


@dataclass(frozen=True)
class FollowUp:
    """One entry for each subject, who is at risk at t when entry < t ≤ exit."""

    exit: Floats
    case: Bools
    entry: Floats | None = None
    stratum: Ints | None = None  # the baseline stratum, from 0 to strata − 1
    strata: int = 1

    def take(self, rows: Ints) -> "FollowUp":
        """The follow-up of these rows alone."""
        return FollowUp(
            self.exit[rows],
            self.case[rows],
            None if self.entry is None else self.entry[rows],
            None if self.stratum is None else self.stratum[rows],
            self.strata,
        )

    def reach(self, rows: Bools | bool) -> tuple[Floats, Floats]:
        """Each stratum's first entry and last exit among these rows. Stratum −1 counts for none."""
        entry = np.zeros(len(self.exit)) if self.entry is None else self.entry
        known = np.isfinite(self.exit + entry) & rows
        first, last = np.full(self.strata, np.inf), np.full(self.strata, -np.inf)
        if self.stratum is None:
            first[0] = entry.min(where=known, initial=np.inf)
            last[0] = self.exit.max(where=known, initial=-np.inf)
            return first, last
        known &= self.stratum >= 0
        np.minimum.at(first, self.stratum[known], entry[known])
        np.maximum.at(last, self.stratum[known], self.exit[known])
        return first, last

    def cases_between(self, start: float, end: float) -> Bools:
        """Mark the rows with an event in (start, end]. Either end may be infinite."""
        ends = np.array([start, end], dtype=float)
        finite = np.isfinite(ends)
        ends[finite] = just_after(ends[finite])
        return np.asarray(self.case & (self.exit > ends[0]) & (self.exit <= ends[1]))

    def time_at_risk(self, start: float, end: float) -> Floats:
        """How long each row is at risk within (start, end]."""
        entry = 0.0 if self.entry is None else self.entry
        overlap: Floats = np.minimum(self.exit, end) - np.maximum(entry, start)
        return overlap.clip(min=0)


@dataclass(frozen=True)
class RiskSets:
    """Event times, ordered by stratum and then by time, and each subject's span among them."""

    follow_up: FollowUp
    times: Floats
    time_stratum: Ints
    first: Ints | None  # None when every span starts at the first event time
    stop: Ints
    cases: Ints

    @classmethod
    def of(cls, follow_up: FollowUp) -> "RiskSets":
        """Find the event times, and those at which each row is at risk."""
        cases = np.flatnonzero(follow_up.case)
        times = np.sort(follow_up.exit[cases])
        times = np.concatenate([times[:1], times[1:][times[1:] > just_after(times[:-1])]])
        stop = _count_up_to(times, follow_up.exit)
        first = None if follow_up.entry is None else _count_up_to(times, follow_up.entry)
        time_stratum = np.zeros(len(times), dtype=np.intp)
        if follow_up.stratum is not None and follow_up.strata > 1:
            # Lay the strata end to end on one axis, and keep the times at which each has an event.
            width = len(times) + 1
            origin = follow_up.stratum.astype(np.intp, copy=False) * width
            keys = np.unique(origin[cases] + stop[cases])
            first = np.searchsorted(keys, origin if first is None else origin + first, "right")
            stop = np.searchsorted(keys, origin + stop, "right")
            times, time_stratum = times[keys % width - 1], keys // width
        if first is not None:
            first[cases] = np.minimum(first[cases], stop[cases] - 1)
        return cls(follow_up, times, time_stratum, first, stop, cases)

    @cached_property
    def spans(self) -> Spans:
        """Each row's run of event times, by which sums over risk sets are taken."""
        return Spans(self.first, self.stop, len(self.times))

    @cached_property
    def case_time(self) -> Ints:
        """For each case, the position of their own event among `times`."""
        return self.stop[self.cases] - 1

    def totals(self, values: Floats) -> Floats:
        """Σ Yᵢ(t)·valueᵢ at each event time, for values (subjects,) or (subjects, k)."""
        if values.ndim == 1:
            return self.spans.totals(iter([values]), 1)[:, 0]
        return self.spans.totals(iter(values.T), values.shape[1])

    def moments(self, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
        """S0 and S1: the totals of the weights, and of the weighted values (subjects, k)."""
        # One buffer for all columns: in a biobank, each new array is fresh pages from the system.
        buffer = np.empty(len(weights))
        weighted = (np.multiply(column, weights, out=buffer) for column in values.T)
        sums = self.spans.totals(chain([weights], weighted), 1 + values.shape[1])
        return sums[:, 0], sums[:, 1:]

    def integrals(self, increments: Floats) -> Floats:
        """Σ Yᵢ(t)·increment(t) for each subject, for increments (times,) or (times, k)."""
        if increments.ndim == 1:
            return self.spans.integrals(increments[:, None])[:, 0]
        return self.spans.integrals(increments)

    def inside(self, intervals: Floats) -> Bools:
        """Which event times fall in each (start, end] of (intervals, 2): (times, intervals)."""
        start, end = just_after(intervals).T
        inside: Bools = (self.times[:, None] > start) & (self.times[:, None] <= end)
        return inside

    def entering_at_event(self, late: Bools) -> "RiskSets":
        """The same risk sets, with the `late` rows at risk at their own event alone, if any."""
        first = 0 if self.first is None else self.first
        return replace(self, first=np.where(late, self.stop - self.follow_up.case, first))


def _count_up_to(times: Floats, moments: Floats) -> Ints:
    """How many of the sorted times fall at or before each moment."""
    moments = just_after(moments)
    if len(moments) < 5_000 or len(times) < 2:
        return np.searchsorted(times, moments, "right")
    # A binary search mispredicts a branch at each step. An even grid over the times lands within
    # a few places of the answer, several times sooner; the search mops up where times cluster.
    cells = 4 * len(times)
    density = cells / (times[-1] - times[0])

    def cell(values: Floats) -> Ints:
        return np.asarray(np.clip((values - times[0]) * density, 0, cells), dtype=np.intp)

    before_cell = np.r_[0, np.cumsum(np.bincount(cell(times), minlength=cells + 1))]
    count: Ints = before_cell[cell(moments)]
    following = np.r_[times, np.inf]
    count += following[count] <= moments
    short = np.flatnonzero(following[count] <= moments)
    count[short] = np.searchsorted(times, moments[short], "right")
    return count
