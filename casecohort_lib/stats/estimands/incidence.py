"""What was observed in groups of rows, with no model: rates, risks and numbers at risk.

Events and those at risk are both weighted, and baseline strata play no part.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, Ints, group_sums
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets, just_after


@dataclass(frozen=True)
class ObservedIncidence:
    """Weighted rows of follow-up in groups, such as the levels of an exposure.

    Results are ordered by interval (intervals, 2) and then by group. They are NaN for a group in
    which nobody is at risk during the interval.
    """

    follow_up: FollowUp
    weights: Floats
    group: Ints  # from 0 to groups − 1; a row with any other number is in none
    groups: int
    episodes: Episodes = field(default_factory=Episodes)

    def rates(self, intervals: Floats) -> Estimand:
        """Incidence rates: weighted events over weighted time at risk."""
        value, z = self._blank(intervals)
        for group, rows, own in self._each():
            weights = self.weights[rows]
            for at, (start, end) in enumerate(intervals):
                time = own.time_at_risk(start, end)
                event = own.case & (own.exit > just_after(start)) & (own.exit <= just_after(end))
                if (total := weights @ time) > 0:
                    column = at * self.groups + group
                    value[column] = weights @ event / total
                    z[rows, column] = (event - value[column] * time) / total
        return Estimand(value, self.episodes.sums(z))

    def risks(self, intervals: Floats, competing: Bools | None = None) -> Estimand:
        """Risks as 1 − Kaplan–Meier or, given the rows with a competing event, Aalen–Johansen."""
        value, z = self._blank(intervals)
        for group, rows, own in self._each():
            ended = own.case if competing is None else own.case | competing[rows]
            sets = RiskSets.of(FollowUp(own.exit, ended, own.entry))
            weights = self.weights[rows]
            cases, time = sets.cases, sets.case_time
            total = sets.totals(weights)
            outcome = group_sums((weights * own.case)[cases], time, len(total)) / total
            # Counted, so that rounding leaves no survivor when all who are at risk have an event.
            emptied = sets.totals(np.ones(len(rows))) == np.bincount(time, minlength=len(total))
            hazard = np.where(emptied, 1, group_sums(weights[cases], time, len(total)) / total)
            for at, (start, end) in enumerate(intervals):
                if not own.time_at_risk(start, end).any():
                    continue
                inside = sets.inside(intervals[at : at + 1])[:, 0]
                staying = 1 - hazard * inside
                on_outcome = np.cumprod(np.r_[1, staying])[:-1] * inside
                later = np.cumsum(np.r_[on_outcome * outcome, 0][::-1])[::-1]
                on_hazard = -later[1:] * inside / np.where(staying > 0, staying, np.inf)
                pull = -sets.integrals((on_outcome * outcome + on_hazard * hazard) / total)
                pull[cases] += (on_outcome[time] * own.case[cases] + on_hazard[time]) / total[time]
                certain = (emptied & inside).any() and own.case[cases][inside[time]].all()
                column = at * self.groups + group
                value[column] = 1 if certain else min(later[0], 1)
                z[rows, column] = 0 if certain else pull
        return Estimand(value, self.episodes.sums(z))

    def at_risk(self, times: Floats, after: bool = False) -> Floats:
        """The weight (times, groups) with entry < t ≤ exit; or just `after` t, for a start."""
        numbers = np.zeros((len(times), self.groups))
        for group, rows, own in self._each():
            entry = np.zeros(len(rows)) if own.entry is None else own.entry
            for at, time in enumerate(times):
                if after:
                    there = (entry <= just_after(time)) & (just_after(time) < own.exit)
                else:
                    there = (just_after(entry) < time) & (time <= just_after(own.exit))
                numbers[at, group] = self.weights[rows] @ there
        return numbers

    def _each(self) -> Iterator[tuple[int, Ints, FollowUp]]:
        for group in range(self.groups):
            rows = np.flatnonzero((self.group == group) & (self.weights > 0))
            if len(rows):
                yield group, rows, self.follow_up.take(rows)

    def _blank(self, intervals: Floats) -> tuple[Floats, Floats]:
        count = len(intervals) * self.groups
        return np.full(count, np.nan), np.zeros((len(self.weights), count), order="F")
