"""Which intervals of risk may leave a site together.

Hazards add up over time, so two intervals give the hazard of their difference. Each piece into
which the intervals cut one another must therefore have enough events, as each interval must.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.cohort import Cohort

Interval: TypeAlias = tuple[float, float]


class IntervalRule:
    """For one unit. Of two intervals that are too alike, the one that the config lists first goes.

    `sent` has the intervals that earlier analyses of the same outcome have put in the bundle.
    """

    def __init__(
        self, cohort: Cohort, intervals: Sequence[Sequence[float]], sent: Collection[Interval]
    ) -> None:
        self._rows = cohort.rows
        self._asked = list(dict.fromkeys((start, end) for start, end in intervals))
        self._sent = list(sent)
        self._in_strata: dict[tuple[int | None, bool], list[Interval]] = {}

    def allows(self, interval: Interval, stratum: int | None, with_causes: bool) -> bool:
        """For an estimate of one baseline stratum, or of all if that is None.

        `with_causes` says that it rests on the competing causes' hazards too.
        """
        if (stratum, with_causes) not in self._in_strata:
            rows = self._rows
            inside = np.ones(len(rows), dtype=bool)
            if stratum is not None and rows.follow_up.stratum is not None:
                inside = rows.follow_up.stratum == stratum
            events = [rows.follow_up.case, *(rows.timeline.events.values() if with_causes else ())]
            times = [self._times(each & inside) for each in events]
            self._in_strata[stratum, with_causes] = self._apart(self._overall, times)
        return interval in self._in_strata[stratum, with_causes]

    @cached_property
    def _overall(self) -> list[Interval]:
        """Every estimate chooses among these, so no two kinds of estimate have near twins."""
        return self._apart(self._asked, [self._times(self._rows.follow_up.case)])

    def _times(self, event: Bools) -> Floats:
        return np.sort(self._rows.follow_up.exit[event & self._rows.timeline.in_domain])

    def _apart(self, intervals: Sequence[Interval], times: Sequence[Floats]) -> list[Interval]:
        """Those that can go, given each kind of event's ordered times."""
        kept: list[Interval] = []
        for new in intervals:
            overlapping = (old for old in self._sent if old[0] < new[1] and new[0] < old[1])
            together = [[*kept, new], *([old, new] for old in overlapping)]
            if all(_fewest_in_a_piece(some, each) >= FEWEST for some in together for each in times):
                kept.append(new)
        return kept


def _fewest_in_a_piece(intervals: Sequence[Interval], times: Floats) -> int:
    """The least number of events between neighbouring ends, gaps between the intervals aside."""
    starts, stops = np.array(intervals, dtype=float).T
    ends = np.union1d(starts, stops)
    covered = ((starts[:, None] <= ends[:-1]) & (ends[1:] <= stops[:, None])).any(axis=0)
    events = np.diff(np.searchsorted(times, just_after(ends), "right"))
    return int(events[covered].min())
