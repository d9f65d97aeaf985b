"""Whether follow-up covers the intervals of risk: in the cohort, and in each baseline stratum."""

from dataclasses import replace

import numpy as np

from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, counted
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.risk_sets import FollowUp, just_after
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.prepared_entry import check_hazard_is_real
from casecohort_lib.study.solvers import named_strata

_SLACK = 0.05  # of an interval: a stratum's last exit falls short of the study's end by chance


def check_intervals(cohort: Cohort, intervals: Floats, key: str, findings: Findings) -> None:
    """An interval without events is a problem; in one group of several, a warning."""
    check_hazard_is_real(cohort, key, findings)
    follow_up = cohort.rows.follow_up
    events = np.sort(follow_up.exit[follow_up.case & cohort.rows.timeline.in_domain])
    counts = np.diff(np.searchsorted(events, just_after(intervals), "right"))[:, 0]
    first, last = cohort.rows.timeline.reach
    for (start, end), count in zip(intervals, counts, strict=True):
        interval = f"{key}: ({start:g}, {end:g}]"
        if not count:
            tell = findings.warn if cohort.about.grouped else findings.problem
            tell(
                f"{interval} has no events, so it tells nothing of risk. Intervals are on the "
                "scale of 'time'; check their unit."
            )
        elif end > just_after(last.max()) or just_after(start) < first.min():
            findings.warn(
                f"{interval} reaches beyond follow-up, where nobody is at risk and the hazard "
                f"counts as 0. Its risks rest on {counted(int(count), 'event')} and are too low "
                "for the whole interval."
            )


def gaps_between(intervals: Floats) -> Floats:
    """(gaps, 2): the times from the first start to the last end that no interval covers."""
    start, end = intervals[np.argsort(intervals[:, 0])].T
    gaps = np.column_stack([np.maximum.accumulate(end)[:-1], start[1:]])
    return np.asarray(gaps[gaps[:, 0] < gaps[:, 1]])


def _uncovered(reach: tuple[Floats, Floats], intervals: Floats) -> Floats:
    """(intervals, groups): the share of each interval that lies outside follow-up."""
    first, last = reach
    start, end = intervals.T[:, :, None]
    covered = (np.minimum(last, end) - np.maximum(first, start)).clip(min=0)
    return np.asarray(1 - covered / (end - start))


def falls_short(follow_up: FollowUp, groups: Category, rows: Bools, intervals: Floats) -> Bools:
    """(intervals, groups): where follow-up leaves a real part of the interval out."""
    in_groups = replace(follow_up, stratum=groups.codes.astype(np.intp), strata=len(groups.levels))
    return _uncovered(in_groups.reach(rows), intervals) > _SLACK


def short_strata(cohort: Cohort, intervals: Floats) -> Bools:
    """(intervals, baseline strata): where follow-up leaves a real part of the interval out."""
    return _uncovered(cohort.rows.timeline.reach, intervals) > _SLACK


def check_strata(
    cohort: Cohort, intervals: Floats, strata: Ints, key: str, findings: Findings
) -> None:
    """Warn if an interval reaches beyond follow-up in one of these baseline strata."""
    if cohort.rows.timeline.baseline is None:
        return
    asked = np.isin(np.arange(len(cohort.baseline_names)), strata)
    uncovered = _uncovered(cohort.rows.timeline.reach, intervals)
    for (start, end), lacking in zip(intervals, uncovered, strict=True):
        if (short := (lacking > _SLACK) & asked).any():
            covered = 1 - lacking[short].max()
            findings.warn(
                f"{key}: ({start:g}, {end:g}] reaches beyond follow-up in the baseline ",
                named_strata(cohort.baseline_names, short),
                f", which covers as little as {covered:.0%} of it. The hazard counts as 0 for the "
                "rest, so risks there are too low. Shorten 'risk.intervals', or put the column in "
                "'formula' in place of 'baseline_strata'.",
                kind="short_stratum",
            )
