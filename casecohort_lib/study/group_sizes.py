"""How many people of the sample stand behind each estimate, for the report and its gate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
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

    of: str  # 'analysis', 'baseline_stratum', 'grouping' or 'cause'
    factor: str  # a grouping's name, or a competing cause's; empty for the outcome
    level: str
    start: float
    end: float
    subjects: int
    cases: int  # at any time
    events: int  # inside the interval; for a cause, its own


def group_sizes(copies: Sequence[Cohort], intervals: Sequence[Sequence[float]]) -> Table:
    """Over all of follow-up, from −inf to inf, and then in each interval. Copies are averaged."""
    frames = [Table.of_records(GroupSize, list(_sizes(each, intervals))).frame for each in copies]
    return Table(mean_over_copies(frames))


def _sizes(cohort: Cohort, intervals: Sequence[Sequence[float]]) -> Iterator[GroupSize]:
    rows = cohort.sample.rows
    case = rows.episodes.spread(cohort.sample.people.case)
    groupings = _groupings(cohort, with_strata=bool(intervals))
    for start, end in [(-inf, inf), *intervals]:
        at_risk = cohort.sample.analysed_rows.copy()
        if start > -inf:
            at_risk &= rows.follow_up.time_at_risk(start, end) > 0
        ending = cohort.sample.analysed_rows & rows.follow_up.cases_between(start, end)
        for (of, name), groups in groupings.items():
            subjects, cases, events = (
                people_in(groups, marked, rows.episodes).tolist()
                for marked in (at_risk, at_risk & case, ending)
            )
            for at, level in enumerate(groups.levels):
                yield GroupSize(of, name, level, start, end, subjects[at], cases[at], events[at])
    if cohort.causes:
        yield from _of_causes(cohort)


def _groupings(cohort: Cohort, with_strata: bool) -> dict[tuple[str, str], Category]:
    """Over the sample's rows, by the `of` and `factor` of their sizes."""
    sample = cohort.sample
    found = {("analysis", ""): one_level(cohort)}
    for name in cohort.about.groupings:
        found["grouping", name] = known_levels(cohort, name)
    if sample.rows.timeline.baseline is not None and with_strata:
        found["baseline_stratum", ""] = sample.rows.timeline.baseline
    return found


def one_level(cohort: Cohort) -> Category:
    """All the sample's rows, in a level without a name."""
    return Category(np.zeros(len(cohort.sample.rows), dtype=np.intp), [""])


def known_levels(cohort: Cohort, grouping: str) -> Category:
    """Over the sample's rows. Whoever lacks the grouping on any row is in none of its levels."""
    sample = cohort.sample
    columns = cohort.about.groupings[grouping].expression.needed_columns
    lost = sample.rows.episodes.spread(sample.lacking(columns))
    groups = cohort.grouping(grouping)
    return replace(groups, codes=np.where(lost, -1, groups.codes))


def _of_causes(cohort: Cohort) -> Iterator[GroupSize]:
    """The people in the outcome's model, and in each competing cause's."""
    sample = cohort.sample
    ending = {"": sample.people.case, **sample.people.events}
    for (name, event), model in zip(ending.items(), cohort.models, strict=True):
        fitted = sample.analysed & ~sample.lacking(model.columns)
        if name in cohort.about.cohort_fits:
            fitted = np.ones_like(fitted)
        yield GroupSize(
            of="cause",
            factor=name,
            level="",
            start=-inf,
            end=inf,
            subjects=int(fitted.sum()),
            cases=int((fitted & sample.people.case).sum()),
            events=int((fitted & event).sum()),
        )


def people_in(groups: Category, rows: Bools, episodes: Episodes) -> Ints:
    """For each level, the people who have it on one of these rows."""
    known = rows & (groups.codes >= 0)
    codes, levels = groups.codes[known].astype(np.intp), len(groups.levels)
    if episodes.person is not None and levels:
        codes = np.unique(episodes.person[known] * levels + codes) % levels
    return np.bincount(codes, minlength=levels)
