"""How many people of the sample stand behind each estimate, for the gate of the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from casecohort_lib.data.values.variables import Category
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.copies import mean_over_copies
from casecohort_lib.study.tables import Table


@dataclass(frozen=True)
class GroupSize:
    """A row of the table `group_sizes`: the analysed people who are at risk in an interval."""

    of: str  # 'analysis', 'baseline_stratum' or 'grouping'
    factor: str  # a grouping's name
    level: str
    start: float
    end: float
    subjects: int
    cases: int  # at any time


def group_sizes(copies: Sequence[Cohort], intervals: Sequence[Sequence[float]]) -> Table:
    """Over all of follow-up, from −inf to inf, and then in each interval. Copies are averaged."""
    frames = [Table.of_records(GroupSize, list(_sizes(each, intervals))).frame for each in copies]
    return Table(mean_over_copies(frames))


def _sizes(cohort: Cohort, intervals: Sequence[Sequence[float]]) -> Iterator[GroupSize]:
    rows = cohort.sample.rows
    groupings = {("analysis", ""): Category(np.zeros(len(rows), dtype=np.intp), [""])}
    groupings |= {("grouping", name): cohort.grouping(name) for name in cohort.about.groupings}
    if rows.timeline.baseline is not None and intervals:
        groupings["baseline_stratum", ""] = rows.timeline.baseline
    case = rows.episodes.spread(cohort.sample.people.case)
    for start, end in [(-inf, inf), *intervals]:
        at_risk = cohort.sample.analysed_rows.copy()
        if start > -inf:
            at_risk &= rows.follow_up.time_at_risk(start, end) > 0
        for (of, name), groups in groupings.items():
            subjects = _people_in(groups, at_risk, rows.episodes)
            cases = _people_in(groups, at_risk & case, rows.episodes)
            for at, level in enumerate(groups.levels):
                yield GroupSize(of, name, level, start, end, int(subjects[at]), int(cases[at]))


def _people_in(groups: Category, rows: Bools, episodes: Episodes) -> Ints:
    """For each level, the people who have it on one of these rows."""
    known = rows & (groups.codes >= 0)
    codes, levels = groups.codes[known].astype(np.intp), len(groups.levels)
    if episodes.person is not None and levels:
        codes = np.unique(episodes.person[known] * levels + codes) % levels
    return np.bincount(codes, minlength=levels)
