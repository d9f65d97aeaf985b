"""Cautions for hazards and risks that lean on a single event, and their warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, Notice, data_names, listing
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.study.cautions import Caution, joined, where
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.lone_events import lone_events
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import Term

_NOBODY_DRAWN = "has an event at which no drawn non-case is at risk"
_UNSOUND = (
    "That one person then sets the hazard for everyone, so the risks with this caution can be far "
    "off, and their intervals too narrow."
)
_SHORTEN = "Shorten the interval to the times at which many are followed"


def check_lone_events(
    fitted: Fitted, intervals: Floats, strata: Ints, key: str, findings: Findings
) -> None:
    """Warn of each interval with a lone event in one of these baseline strata."""
    cohort = fitted.cohort
    asked = np.isin(np.arange(len(cohort.baseline_names)), strata)
    lone = np.any([basis.lone_in_strata(intervals) for basis in fitted.bases.values()], axis=0)
    for (start, end), marked in zip(intervals, lone & asked, strict=True):
        if not marked.any():
            continue
        place, advice = Notice.of(), _SHORTEN
        if cohort.rows.timeline.baseline is not None:
            place = Notice.of(
                " in the baseline of ", data_names(chosen(cohort.baseline_names, marked))
            )
            advice += ", or put the column in 'formula' in place of 'baseline_strata'"
        findings.warn(
            f"{key}: ({start:g}, {end:g}] {_NOBODY_DRAWN}", place, f". {_UNSOUND} {advice}."
        )


def lone_in_levels(weighed: Weighed, groups: Category, intervals: Floats) -> Bools:
    """(intervals, levels): whether the level has a lone event of any cause."""
    cohort = weighed.cohort
    used = (weighed.sample.row_weights > 0) & (groups.codes >= 0)
    competing = [cohort.sample.rows.timeline.events[name] for name in cohort.causes]
    follow_up = replace(
        cohort.sample.rows.follow_up,
        case=np.any([cohort.sample.rows.follow_up.case, *competing], axis=0),
        stratum=groups.codes.clip(min=0).astype(np.intp),
        strata=len(groups.levels),
    )
    design = weighed.sample.design
    events = lone_events(cohort, design, RiskSets.of(follow_up), used, everyones=None, counted=used)
    return events.inside(intervals)


def observed_cautions(lone: Bools, risks: Floats) -> list[Caution]:
    """A caution for each observed risk, in the order of `lone.ravel()`."""
    return joined(where(lone, "lone_event"), where(_all_failed(lone, risks), "all_failed"))


def check_observed(
    lone: Bools, risks: Floats, names: Sequence[Term], key: str, merge: str, findings: Findings
) -> None:
    """Warn of observed risks that lean on a lone event, or that reach 1.

    `lone` and `risks` go by interval and then by name. `merge` ends the advice.
    """
    if marked := chosen(names, lone.any(axis=0)):
        findings.warn(
            f"{key}: the observed risk of ",
            listing(marked),
            f" {_NOBODY_DRAWN} in that group. {_UNSOUND} {_SHORTEN} ('risk.intervals'){merge}.",
        )
    if marked := chosen(names, _all_failed(lone, risks).any(axis=0)):
        findings.warn(
            f"{key}: the observed risk of ",
            listing(marked),
            " reaches 1, with no error, because at some time everyone at risk in that group had "
            f"the event. That may be a single person. {_SHORTEN} ('risk.intervals'){merge}.",
        )


def _all_failed(lone: Bools, risks: Floats) -> Bools:
    """Risks of 1 that no lone event explains."""
    return np.asarray((risks.reshape(lone.shape) == 1) & ~lone)
