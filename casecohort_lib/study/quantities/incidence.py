"""What was observed in groups, with no model: rates, risks, and their curves."""

from collections.abc import Iterator

import numpy as np

from casecohort_lib.config.settings import Risk
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import LOG, LOG_RISK, Estimates, scales
from casecohort_lib.stats.estimands.incidence import Incidence
from casecohort_lib.study.cautions import joined, where
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.intervals import BEYOND, falls_short, gaps_between
from casecohort_lib.study.privacy import FEWEST
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.leaning import (
    check_observed,
    lone_in_levels,
    observed_cautions,
)
from casecohort_lib.study.quantities.risks import by_interval, limits_of
from casecohort_lib.study.solvers import chosen

_MERGE = ", or merge levels"


def _with_groups(fitted: Fitted, name: str, findings: Findings) -> Weighed | None:
    """The sample of those whose level of an entry under `incidence` is known."""
    columns = fitted.cohort.about.groupings[name].expression.needed_columns
    return fitted.weighed.having_or_none(columns, "incidence", findings)


def in_groups(weighed: Weighed, groups: Category) -> Incidence:
    cohort, codes = weighed.cohort, groups.codes.astype(np.intp)
    weights, episodes = weighed.sample.row_weights, cohort.sample_episodes
    return Incidence(cohort.sample_follow_up, weights, codes, len(groups.levels), episodes)


def observed_risks(weighed: Weighed, observed: Incidence, intervals: Floats) -> Estimates:
    """By interval and then by group. One at a time, since pairs are not needed."""
    cohort = weighed.cohort
    events = [cohort.at_sample_rows(cohort.get(f"event:{name}")) for name in cohort.causes]
    competing = np.any(events, axis=0) if events else None
    each = [weighed.sample.measure(observed.risks(span[None], competing)) for span in intervals]
    found = Estimates(
        np.concatenate([e.value for e in each]), np.hstack([e.variance for e in each])
    )
    return scales.rescaled(found, LOG_RISK)


def incidence(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    intervals = np.array(asked.risk.intervals, dtype=float)
    for name in asked.further.incidence:
        if (weighed := _with_groups(fitted, name, findings)) is None:
            continue
        cohort, groups = weighed.cohort, weighed.cohort.grouping(name)
        observed, terms = in_groups(weighed, groups), [f"{name}[{each}]" for each in groups.levels]
        rates = scales.rescaled(weighed.sample.measure(observed.rates(intervals)), LOG)
        short = falls_short(cohort.sample_follow_up, groups, cohort.analysed_rows, intervals)
        if names := chosen(
            terms, (short & ~np.isnan(rates.value).reshape(short.shape)).any(axis=0)
        ):
            findings.warn(
                f"'incidence': an interval reaches beyond the follow-up of {quoted(names)}, so the "
                "observed risk there is too low. Shorten 'risk.intervals'."
            )
        if names := chosen(terms, ~(rates.value > 0).reshape(short.shape).all(axis=0)):
            findings.warn(
                f"'incidence': an interval has no case for {quoted(names)}, so no limits. Merge "
                "levels."
            )
        found = observed_risks(weighed, observed, intervals)
        lone = lone_in_levels(weighed, groups, intervals)
        cautions = joined(where(short, BEYOND), observed_cautions(lone, found.value))
        check_observed(lone, found.value, terms, "'incidence'", _MERGE, findings)
        if len(gaps := gaps_between(intervals)):
            between = observed_risks(weighed, observed, gaps).value
            lone = lone_in_levels(weighed, groups, gaps)
            check_observed(lone, between, terms, "The curves of 'incidence'", _MERGE, findings)
        yield from by_interval(
            Rows("observed_risk", terms, found, (), cautions, limits_of(asked.risk)), intervals
        )
        yield from by_interval(Rows("incidence_rate", terms, rates), intervals)


def incidence_curves(fitted: Fitted, name: str, risk: Risk, intervals: Floats) -> Iterator[Curve]:
    """Each starts with a point at its start, for the number at risk there."""
    if (weighed := _with_groups(fitted, name, Findings())) is None:
        return
    groups = weighed.cohort.grouping(name)
    observed, count = in_groups(weighed, groups), len(groups.levels)
    found, (start, ends) = (
        observed_risks(weighed, observed, intervals),
        (intervals[0, 0], intervals[:, 1]),
    )
    at_risk = np.vstack([observed.at_risk(intervals[0, :1], after=True), observed.at_risk(ends)])
    lone = lone_in_levels(weighed, groups, intervals)
    rows, episodes = weighed.cohort.analysed_rows, weighed.cohort.sample_episodes
    for at, level in enumerate(groups.levels):
        if (
            episodes.any((groups.codes == at) & rows).sum() >= FEWEST
        ):  # else its steps would be people
            own = found[at + count * np.arange(len(ends))]
            cautions = ["", *observed_cautions(lone[:, at], own.value)]
            own = Estimates(np.r_[0, own.value], np.pad(own.covariance, ((0, 0), (1, 0))), LOG_RISK)
            size = len(own.value)
            yield Curve(
                Rows(
                    "observed_risk", [f"{name}[{level}]"] * size, own, (), cautions, limits_of(risk)
                ),
                {
                    "factor": [name] * size,
                    "level": [level] * size,
                    "start": np.full(size, start),
                    "end": np.r_[start, ends],
                    "at_risk": at_risk[:, at],
                },
            )
