"""How well the people who were drawn by chance can stand for the cohort's risk sets."""

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, group_sums
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets


def others_at_risk(risk_sets: RiskSets, marked: Bools) -> Floats:
    """For each event, how many marked rows are at risk then and do not end in such an event."""
    at_risk = risk_sets.totals(1.0 * marked)
    ending = group_sums(1.0 * marked[risk_sets.cases], risk_sets.case_time, len(at_risk))
    return np.rint(at_risk - ending)[risk_sets.case_time]


def anyone_at_risk(events: FollowUp, others: FollowUp) -> Bools:
    """For each of the `events`, whether one of the `others` is at risk then, in its stratum.

    Another row whose stratum is −1 could be in any, and so counts in all.
    """
    assert events.stratum is not None and others.stratum is not None
    count = len(events.exit)
    exits = np.r_[events.exit, others.exit]
    entries = None if events.entry is None else np.r_[events.entry, others.entry]
    stratum = np.r_[events.stratum, others.stratum]
    is_event = np.arange(len(exits)) < count

    within = RiskSets.of(FollowUp(exits, is_event, entries, stratum.clip(min=0), events.strata))
    found = others_at_risk(within, ~is_event & (stratum >= 0))
    if (stratum < 0).any():
        found += others_at_risk(RiskSets.of(FollowUp(exits, is_event, entries)), stratum < 0)
    return found > 0


def relative_variances(risk_sets: RiskSets, weights: Floats, chances: Floats) -> Floats:
    """For each event, the variance of the weighted number at risk, over that number's square.

    It is about (1 − f)/m if m people at risk were each drawn with the chance f, and 0 if all were
    measured for certain. The bias of a ratio with that number below the line grows in step.
    """
    variance = risk_sets.totals(weights**2 * (1 - chances))[risk_sets.case_time]
    total = risk_sets.totals(weights)[risk_sets.case_time]
    return variance / np.where(total > 0, total**2, np.inf)
