"""Baseline hazards, and pure, absolute and standardised risks, with their comparisons."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Risk
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted, suggestion
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import (
    LOG,
    LOG_RISK,
    Estimand,
    Estimates,
    Scale,
    scales,
)
from casecohort_lib.stats.estimands.pure_risk import cumulative_hazard, pure_risk
from casecohort_lib.study.causes import RiskBasis
from casecohort_lib.study.cautions import joined, where
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.intervals import (
    BEYOND,
    check_intervals,
    check_strata,
    gaps_between,
    short_strata,
)
from casecohort_lib.study.people import (
    People,
    from_profiles,
    matrices,
    model_columns,
    stated_values,
)
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.leaning import LONE, check_lone_events, lone_in_strata
from casecohort_lib.study.solvers import chosen

_FAR = "a covariate is far outside the data"
_FRAGILE = "it rests on a fragile estimate"
_CELLS = 2_000_000  # rows × intervals held at once


def risks_of(fitted: Fitted, people: People, intervals: Floats) -> dict[str, list[Estimates]]:
    """By quantity and interval, for any number of people."""
    cohort, found = fitted.cohort, dict[str, list[Estimates]]()
    if not cohort.model.cuts:
        at_once, strata = max(_CELLS // len(cohort.sample_rows), 1), len(cohort.baseline_names)
        found["pure_risk"] = [
            pure_risk(hazards, people.covariates[0][0], at * strata + people.stratum.clip(min=0))
            for some in np.split(intervals, range(at_once, len(intervals), at_once))
            for hazards in [fitted.hazards(some)]
            for at in range(len(some))
        ]
    for quantity, basis in fitted.bases.items():
        if quantity not in found:
            own, measure = basis.people(people), basis.weighed.sample.measure
            found[quantity] = [basis.risks.predict(own, each, measure) for each in intervals]
    return found


def risk_cautions(
    fitted: Fitted, people: People, interval: Floats, basis: RiskBasis | None = None
) -> list[str]:
    """For the risks that rest on `basis`: by default, those that people act on."""
    basis = basis or fitted.acted_on or fitted.pure
    lone = lone_in_strata(basis, interval[None])[0][people.stratum]
    short = short_strata(fitted.cohort, interval[None])[0][people.stratum]
    leaning = np.zeros(len(short), dtype=bool)
    if (weak := np.array(fitted.cautions) != "").any():
        # Only those whose value of a fragile term is not the usual one lean on its estimate.
        seen = fitted.cohort.covariates[fitted.cohort.analysed_rows][:, weak]
        low, high = np.quantile(seen, [0.1, 0.9], axis=0)
        own = people.covariates[0][:, :, weak]
        leaning = ((own < low) | (own > high)).any(axis=(0, 2))
    return joined(
        where(short, BEYOND), where(people.far, _FAR), where(leaning, _FRAGILE), where(lone, LONE)
    )


def limits_of(risk: Risk) -> Scale | None:
    return scales.LOG_LOG if risk.log_log else None


def risks(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    cohort, risk = fitted.cohort, asked.risk
    if not risk.intervals:
        return
    intervals, strata = np.array(risk.intervals, dtype=float), cohort.baseline_names
    if len(intervals) * (len(strata) * len(fitted.beta) + len(risk.profiles)) > limits.RISK_ROWS:
        raise InputError(
            f"'risk' asks for more than {limits.RISK_ROWS:,} rows. Give fewer intervals, or "
            "use 'casecohort predict'."
        )
    check_intervals(cohort, intervals, "'risk.intervals'", findings)
    people, profiles = from_profiles(risk.profiles, cohort, findings), list(risk.profiles)
    everywhere = np.arange(len(strata))
    check_strata(
        cohort,
        intervals,
        everywhere if risk.standardize else people.stratum,
        "'risk.intervals'",
        findings,
    )
    check_lone_events(fitted, intervals, everywhere, "'risk.intervals'", findings)
    if profiles:
        gaps = gaps_between(intervals)
        check_lone_events(fitted, gaps, people.stratum, "The curves of risk", findings)
    if fitted.acted_on is None:
        findings.warn("There is no absolute risk here, since a cause cannot be fitted.")
    elif lost := chosen(
        cohort.model.names(), fitted.estimable & ~fitted.acted_on.fits[0].estimable
    ):
        findings.warn(
            "Absolute risks rest on the people who have the columns of every formula under "
            f"'competing'. Among them there is no estimate for {quoted(lost)}. Merge sparse "
            "levels, or take the columns with missing values out of those formulas."
        )
    covered = {quantity: basis.covers(people) for quantity, basis in fitted.bases.items()}
    lacking = [] if fitted.reaches_zero else ["the baseline"]
    lacking += chosen(profiles, ~np.all(list(covered.values()), axis=0))
    if lacking:
        findings.warn(
            f"There is no risk for {quoted(lacking)}, for want of a term's estimate or of the "
            "baseline stratum."
        )
    found = risks_of(fitted, people, intervals) if profiles else {}
    for at, interval in enumerate(intervals):
        yield _baselines(fitted, intervals, at, findings)
        for quantity, each in found.items():
            cautions = risk_cautions(fitted, people, interval, fitted.bases[quantity])
            rows = Rows(quantity, profiles, each[at], interval, cautions, limits_of(risk))
            yield rows.where(covered[quantity])
    if risk.standardize or risk.compare:
        yield from _standardised(fitted, risk, findings)


def _baselines(fitted: Fitted, intervals: Floats, at: int, findings: Findings) -> Rows:
    strata, hazards = fitted.cohort.baseline_names, fitted.hazards(intervals)
    which, (start, end) = at * len(strata) + np.arange(len(strata)), intervals[at]
    baseline = cumulative_hazard(hazards, np.zeros((len(strata), len(fitted.beta))), which)
    none = hazards.cumulative[which] == 0
    if none.any() and not none.all():
        findings.warn(
            f"In ({start:g}, {end:g}] there is no event in the baseline strata "
            f"{quoted(chosen(strata, none))}. Their hazards and risks are 0, with no interval."
        )
    if fitted.reaches_zero and (~none & ~(np.abs(np.log10(baseline.value + 1e-300)) < 150)).any():
        findings.warn(
            "The baseline hazard, at covariates 0, is too far from the data to be written "
            "in full. Hazard ratios and risks are not affected; centre covariates such as "
            "calendar year to make it readable."
        )
    short = where(short_strata(fitted.cohort, intervals[[at]]), BEYOND)
    cautions = joined(short, where(lone_in_strata(fitted.pure, intervals[[at]]), LONE))
    rows = Rows("cumulative_hazard", strata, baseline, (start, end), cautions)
    return rows.where(np.full(len(strata), fitted.reaches_zero))


def everyone_with(
    cohort: Cohort,
    models: Sequence[Model],
    name: str,
    values: Mapping[str, str],
    findings: Findings,
) -> People:
    """The sample's people, with some columns set. Those outside phase three have no covariates."""
    key, columns = f"'risk.standardize.{name}'", model_columns(cohort)
    if fixed := list(rekeyed(values, cohort.about.baseline_strata)):
        raise InputError(
            f"{key} sets {fixed[0]!r}, but everyone keeps their own baseline stratum. Put it in "
            "'formula' in place of 'baseline_strata'."
        )
    if unknown := [each for each in values if not rekeyed({each: None}, columns)]:
        raise InputError(
            f"{key} sets {unknown[0]!r}, which no formula has.{suggestion(unknown[0], columns)}"
        )
    first, inside = cohort.sample_episodes.first, np.flatnonzero(cohort.analysed)
    given = stated_values(
        {name: values}, list(rekeyed(values, columns)), cohort, "'risk.standardize'", findings
    )
    variables = {column: first(cohort.sample_variables[column])[inside] for column in columns}
    variables |= {column: value[0 * inside] for column, value in given.variables.items()}
    covariates = []
    for model in models:
        known = matrices(model, variables, len(inside), lambda _: key, Findings())
        covariates.append(np.full((len(known), len(cohort.sample), known.shape[2]), np.nan))
        covariates[-1][:, inside] = known
    strata = cohort.sample_follow_up.stratum
    stratum = np.zeros(len(cohort.sample), np.intp) if strata is None else first(strata)
    return People(covariates, stratum, given.far.repeat(len(stratum)))


def _standardised(fitted: Fitted, risk: Risk, findings: Findings) -> Iterator[Rows]:
    """These and the profiles that are compared go the general way, with their derivatives."""
    cohort, intervals = fitted.cohort, np.array(risk.intervals, dtype=float)
    estimands, cautions = dict[str, Estimand](), dict[str, list[str]]()
    short = where(short_strata(cohort, intervals).any(axis=1), BEYOND)
    for name, values in risk.standardize.items():
        for quantity, basis in fitted.bases.items():
            own, sample = basis.weighed.cohort, basis.weighed.sample
            people = everyone_with(own, basis.models, name, values, findings)
            if not basis.covers(people)[own.analysed].all():
                findings.warn(f"There is no risk for {name!r}, for want of a term's estimate.")
                continue
            far = where(np.full(len(intervals), people.far.any()), _FAR)
            leaning = where(np.full(len(intervals), any(fitted.cautions)), _FRAGILE)
            lone = where(lone_in_strata(basis, intervals).any(axis=1), LONE)
            cautions[name] = joined(short, far, leaning, lone)
            estimand = basis.risks.standardised(basis.people(people), sample.weights, intervals)
            if basis is fitted.acted_on:
                estimands[name] = estimand
            found = scales.rescaled(sample.measure(estimand), LOG_RISK)
            yield from by_interval(
                Rows(quantity, [name], found, (), cautions[name], limits_of(risk)), intervals
            )
    if (acted_on := fitted.acted_on) is None:
        return
    sample = acted_on.weighed.sample
    for name in (name for pair in risk.compare for name in pair if name in risk.profiles):
        people = from_profiles({name: risk.profiles[name]}, cohort, Findings())
        if acted_on.covers(people).all():
            estimands[name] = acted_on.risks.profiles(acted_on.people(people), intervals)
            cautions[name] = [risk_cautions(fitted, people, each)[0] for each in intervals]
    for one, other in (pair for pair in risk.compare if set(pair) <= set(estimands)):
        comparisons: list[tuple[str, Callable[[Estimand, Estimand], Estimand], Scale]] = [
            ("risk_difference", scales.difference, scales.ATANH),
            ("risk_ratio", scales.ratio, LOG),
        ]
        if risk.standardize.get(one) == {}:
            comparisons += [
                ("attributable_fraction", scales.attributable_fraction, scales.LOG_COMPLEMENT)
            ]
        for quantity, compared, scale in comparisons:
            found = scales.rescaled(
                sample.measure(compared(estimands[one], estimands[other])), scale
            )
            both = joined(cautions[one], cautions[other])
            yield from by_interval(
                Rows(quantity, [f"{one} vs {other}"], found, (), both), intervals
            )


def by_interval(rows: Rows, intervals: Floats) -> Iterator[Rows]:
    """From rows whose estimates and cautions go by interval, and then by term."""
    every = replace(rows, terms=rows.terms * len(intervals))
    for at, interval in enumerate(intervals):
        own = np.arange(len(every.terms)) // len(rows.terms) == at
        yield replace(every.where(own), interval=interval)


def risk_curves(fitted: Fitted, risk: Risk, intervals: Floats) -> Iterator[Curve]:
    people = from_profiles(risk.profiles, fitted.cohort, Findings())
    for quantity, each in risks_of(fitted, people, intervals).items():
        value = np.stack([found.value for found in each], axis=-1)
        variance = np.stack([found.covariance for found in each], axis=-1)
        lone = lone_in_strata(fitted.bases[quantity], intervals)
        for at, name in enumerate(risk.profiles):
            if fitted.bases[quantity].covers(people)[at]:
                found = Estimates(value[at], variance[:, at], LOG_RISK)
                cautions = where(lone[:, people.stratum[at]], LONE)
                rows = Rows(quantity, [name] * len(intervals), found, (), cautions, limits_of(risk))
                yield Curve(rows, {"start": intervals[:, 0], "end": intervals[:, 1]})
