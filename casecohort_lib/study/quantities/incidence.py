"""What was observed in groups, with no model: rates, risks, and their curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from casecohort_lib.config.settings import Risk
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, listing
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.estimands import LOG_RISK, Estimates, scales
from casecohort_lib.stats.estimands.incidence import ObservedIncidence
from casecohort_lib.study.cautions import SOUND, joined, where
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.intervals import falls_short, gaps_between
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.leaning import (
    check_observed,
    lone_in_levels,
    observed_cautions,
)
from casecohort_lib.study.quantities.risks import limits_of
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import InLevel

_MERGE = ", or merge levels"


def _with_groups(fitted: Fitted, name: str, findings: Findings) -> Weighed | None:
    """The sample of those whose level of an entry under `incidence` is known."""
    columns = fitted.cohort.about.groupings[name].expression.needed_columns
    return fitted.weighed.having_or_none(columns, "incidence", findings)


def in_groups(weighed: Weighed, groups: Category) -> ObservedIncidence:
    """The weighted sample, parted into groups that are given for its rows."""
    cohort, codes = weighed.cohort, groups.codes.astype(np.intp)
    weights, episodes = weighed.sample.row_weights, cohort.sample.rows.episodes
    return ObservedIncidence(
        cohort.sample.rows.follow_up, weights, codes, len(groups.levels), episodes
    )


def observed_risks(weighed: Weighed, observed: ObservedIncidence, intervals: Floats) -> Estimates:
    """Kaplan–Meier or Aalen–Johansen risks, by interval and then by group, without covariances."""
    cohort = weighed.cohort
    events = [cohort.sample.rows.timeline.events[name] for name in cohort.causes]
    competing = np.any(events, axis=0) if events else None
    each = [weighed.sample.measure(observed.risks(span[None], competing)) for span in intervals]
    found = Estimates(
        np.concatenate([e.value for e in each]), np.hstack([e.variance for e in each])
    )
    return scales.rescaled(found, LOG_RISK)


def incidence(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """For each level of each entry under `incidence`, the observed risks and the rates."""
    intervals = np.array(asked.risk.intervals, dtype=float)
    for name in asked.further.incidence:
        if (weighed := _with_groups(fitted, name, findings)) is None:
            continue
        sample, groups = weighed.cohort.sample, weighed.cohort.grouping(name)
        observed = in_groups(weighed, groups)
        terms = [InLevel(name, level) for level in groups.levels]
        rates = weighed.sample.measure(observed.rates(intervals))
        short = falls_short(sample.rows.follow_up, groups, sample.analysed_rows, intervals)
        _check_rates(rates.value.reshape(short.shape), short, terms, findings)
        found = observed_risks(weighed, observed, intervals)
        lone = lone_in_levels(weighed, groups, intervals)
        cautions = joined(where(short, "beyond_follow_up"), observed_cautions(lone, found.value))
        check_observed(lone, found.value, terms, "'incidence'", _MERGE, findings)
        if len(gaps := gaps_between(intervals)):
            between = observed_risks(weighed, observed, gaps).value
            lone = lone_in_levels(weighed, groups, gaps)
            check_observed(lone, between, terms, "The curves of 'incidence'", _MERGE, findings)
        risks = Rows.of("observed_risk", terms, found, cautions, limits_of(asked.risk))
        yield from risks.by_interval(intervals)
        yield from Rows.of("incidence_rate", terms, rates).by_interval(intervals)


def _check_rates(rates: Floats, short: Bools, terms: list[InLevel], findings: Findings) -> None:
    """`rates` and `short`, where follow-up falls short, are (intervals, levels)."""
    if cut_short := chosen(terms, (short & ~np.isnan(rates)).any(axis=0)):
        findings.warn(
            "'incidence': an interval reaches beyond the follow-up of ",
            listing(cut_short),
            ", so the observed risk there is too low. Shorten 'risk.intervals'.",
        )
    if caseless := chosen(terms, ~(rates > 0).all(axis=0)):
        findings.warn(
            "'incidence': an interval has no case for ",
            listing(caseless),
            ", so no limits. Merge levels.",
        )


def incidence_curves(fitted: Fitted, name: str, risk: Risk, intervals: Floats) -> Iterator[Curve]:
    """Each level's observed risk over intervals that share their start.

    A curve opens with a point at that start, for the number at risk there.
    """
    if (weighed := _with_groups(fitted, name, Findings())) is None:
        return
    sample, groups = weighed.cohort.sample, weighed.cohort.grouping(name)
    observed = in_groups(weighed, groups)
    found = observed_risks(weighed, observed, intervals)
    start, ends = intervals[0, 0], intervals[:, 1]
    unweighted = replace(observed, weights=1.0 * (observed.weights > 0))
    at_risk, subjects = (
        np.vstack([each.at_risk(intervals[0, :1], after=True), each.at_risk(ends)])
        for each in (observed, unweighted)
    )
    lone = lone_in_levels(weighed, groups, intervals)
    size = len(ends) + 1
    for at, level in enumerate(groups.levels):
        people = sample.rows.episodes.any((groups.codes == at) & sample.analysed_rows)
        if people.sum() < FEWEST:  # its steps would be people
            continue
        own = found[at + len(groups.levels) * np.arange(len(ends))]
        cautions = [SOUND, *observed_cautions(lone[:, at], own.value)]
        own = Estimates(np.r_[0, own.value], np.pad(own.covariance, ((0, 0), (1, 0))), LOG_RISK)
        yield Curve(
            Rows.of("observed_risk", [InLevel(name, level)] * size, own, cautions, limits_of(risk)),
            {
                "factor": [name] * size,
                "level": [level] * size,
                "start": np.full(size, start),
                "end": np.r_[start, ends],
                "at_risk": at_risk[:, at],
                "subjects": subjects[:, at],
            },
        )
