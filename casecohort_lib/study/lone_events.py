"""Events at which nobody who was drawn is at risk, or nobody else at all.

The case then stands for its whole risk set. A hazard jumps by about 1, and adds no variance.
"""

from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets, just_after
from casecohort_lib.stats.thinness import anyone_at_risk, others_at_risk
from casecohort_lib.study.cohort import Cohort


@dataclass(frozen=True)
class LoneEvents:
    """Their times, and the baseline stratum or level of each, from 0 to `groups` − 1."""

    times: Floats
    group: Ints
    groups: int

    def inside(self, intervals: Floats) -> Bools:
        """(intervals, groups): whether the interval holds such an event of the group."""
        found = np.zeros((len(intervals), self.groups), dtype=bool)
        for at, (start, end) in enumerate(just_after(intervals)):
            found[at, self.group[(self.times > start) & (self.times <= end)]] = True
        return found


def drawn_people(cohort: Cohort, design: Design) -> Bools:
    """Over the sample: the non-cases who were sampled by chance, and so stand for others."""
    return np.asarray((design.w2 > 1) & ~cohort.sample.people.case)


def find_lone(
    cohort: Cohort, design: Design, risk_sets: RiskSets, used: Bools, everyones: Ints | None
) -> Bools:
    """For each event of `risk_sets`, whether the draw left it lone in its stratum there.

    Args:
        risk_sets: of the sample's rows. Their strata may be any groups, such as a factor's levels.
        used: the sample's rows that weigh something in the estimate.
        everyones: the group of each of the cohort's rows, or −1 for unknown; None if all are.
    """
    drawn = cohort.sample.rows.episodes.spread(drawn_people(cohort, design))
    if not drawn.any():
        return np.zeros(len(risk_sets.cases), dtype=bool)
    follow_up = _with_strata(risk_sets.follow_up)
    assert follow_up.stratum is not None
    lone: Bools = others_at_risk(risk_sets, drawn & used) == 0
    if lone.any():
        lone &= ~_measured_whole(cohort, follow_up, drawn, used)[follow_up.stratum[risk_sets.cases]]
    if lone.any() and not cohort.about.sample_only:
        events = follow_up.take(risk_sets.cases[lone])
        lone[lone] = anyone_at_risk(events, _unseen(cohort, design, everyones))
    return lone


def lone_events(
    cohort: Cohort,
    design: Design,
    risk_sets: RiskSets,
    used: Bools,
    everyones: Ints | None,
    counted: Bools,
) -> LoneEvents:
    """Those of `find_lone`, and those with nobody else at risk, among the `counted` rows."""
    # With nobody else at risk at all, the hazard jumps by 1 under any design.
    alone = risk_sets.totals(1.0 * used)[risk_sets.case_time] == 1
    lone = find_lone(cohort, design, risk_sets, used, everyones) | alone
    at = risk_sets.case_time[lone & counted[risk_sets.cases]]
    return LoneEvents(risk_sets.times[at], risk_sets.time_stratum[at], risk_sets.follow_up.strata)


def _with_strata(follow_up: FollowUp) -> FollowUp:
    if follow_up.stratum is not None:
        return follow_up
    return replace(follow_up, stratum=np.zeros(len(follow_up.exit), dtype=np.intp))


def _measured_whole(cohort: Cohort, follow_up: FollowUp, drawn: Bools, used: Bools) -> Bools:
    """For each group, whether the sample shows that it was sampled at 100%.

    It then has non-cases, none of whom stands for anyone else, and no case outside the subcohort.
    """
    assert follow_up.stratum is not None
    spread = cohort.sample.rows.episodes.spread
    non_case = spread(~cohort.sample.people.case)
    outside = spread(~cohort.sample.people.member)
    seen = np.bincount(follow_up.stratum[used & non_case], minlength=follow_up.strata)
    partial = np.bincount(follow_up.stratum[used & (drawn | outside)], minlength=follow_up.strata)
    return np.asarray((seen > 0) & (partial == 0))


def _unseen(cohort: Cohort, design: Design, everyones: Ints | None) -> FollowUp:
    """The rows of the non-cases who were not sampled, or were drawn and then lost."""
    people = ~(cohort.people.member | cohort.people.certain | cohort.people.case)
    people[cohort.sample.positions] |= drawn_people(cohort, design) & ~design.complete
    rows = np.flatnonzero(cohort.rows.episodes.spread(people))
    group = np.full(len(rows), -1) if everyones is None else everyones[rows]
    return replace(cohort.rows.follow_up.take(rows), stratum=group)
