"""The cohort's mean risk with some columns set for everyone, and comparisons of two risks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from casecohort_lib.config.settings import Risk
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, suggestion
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import Estimand, scales
from casecohort_lib.study.causes import RiskBasis
from casecohort_lib.study.cautions import Caution, joined, where
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.intervals import short_strata
from casecohort_lib.study.people import (
    People,
    from_profiles,
    matrices,
    model_columns,
    stated_values,
    unmatched,
)
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.risks import limits_of, risk_cautions
from casecohort_lib.study.quantity_table import QUANTITIES
from casecohort_lib.study.terms import Compared, Given


@dataclass(frozen=True)
class _Risk:
    """A named risk in each interval, with its derivatives."""

    estimand: Estimand
    cautions: list[Caution]


def standardised(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """The risks under `risk.standardize`, and then the comparisons under `risk.compare`."""
    risk = asked.risk
    intervals = np.array(risk.intervals, dtype=float)
    acted_on: dict[str, _Risk] = {}
    for name, values in risk.standardize.items():
        for quantity, basis in fitted.bases.items():
            if (found := _mean_risk(fitted, basis, name, values, intervals, findings)) is None:
                words = QUANTITIES[quantity].words
                findings.warn(f"There is no {words} for {name!r}, for want of a term's estimate.")
                continue
            if basis is fitted.acted_on:
                acted_on[name] = found
            estimates = basis.weighed.sample.measure(found.estimand)
            rows = Rows.of(quantity, [Given(name)], estimates, found.cautions, limits_of(risk))
            yield from rows.by_interval(intervals)
    if risk.compare and fitted.acted_on is not None:
        acted_on |= _compared_profiles(fitted, fitted.acted_on, risk, intervals)
        yield from _comparisons(fitted.acted_on, acted_on, risk, intervals)


def _mean_risk(
    fitted: Fitted,
    basis: RiskBasis,
    name: str,
    values: Mapping[str, str],
    intervals: Floats,
    findings: Findings,
) -> _Risk | None:
    """None if someone's risk needs a term that has no estimate."""
    cohort, sample = basis.weighed.cohort, basis.weighed.sample
    people = everyone_with(cohort, basis.models, name, values, findings)
    if not basis.covers(people)[cohort.sample.analysed].all():
        return None
    cautions = joined(
        where(short_strata(cohort, intervals).any(axis=1), "beyond_follow_up"),
        where(np.full(len(intervals), people.far.any()), "far_from_data"),
        where(np.full(len(intervals), any(fitted.cautions)), "leaning"),
        where(basis.lone_in_strata(intervals).any(axis=1), "lone_event"),
    )
    return _Risk(
        basis.risks.standardised(basis.people(people), sample.weights, intervals), cautions
    )


def _compared_profiles(
    fitted: Fitted, basis: RiskBasis, risk: Risk, intervals: Floats
) -> dict[str, _Risk]:
    found = {}
    for name in (name for pair in risk.compare for name in pair if name in risk.profiles):
        people = from_profiles({name: risk.profiles[name]}, fitted.cohort, Findings())
        if basis.covers(people).all():
            cautions = [risk_cautions(fitted, people, each)[0] for each in intervals]
            found[name] = _Risk(basis.risks.profiles(basis.people(people), intervals), cautions)
    return found


def _comparisons(
    basis: RiskBasis, risks: Mapping[str, _Risk], risk: Risk, intervals: Floats
) -> Iterator[Rows]:
    for first, second in (pair for pair in risk.compare if set(pair) <= set(risks)):
        ways: dict[str, Callable[[Estimand, Estimand], Estimand]] = {
            "risk_difference": scales.difference,
            "risk_ratio": scales.ratio,
        }
        if risk.standardize.get(first) == {}:
            ways["attributable_fraction"] = scales.attributable_fraction
        one, other = risks[first], risks[second]
        cautions = joined(one.cautions, other.cautions)
        for quantity, compared in ways.items():
            estimates = basis.weighed.sample.measure(compared(one.estimand, other.estimand))
            rows = Rows.of(quantity, [Compared(first, second)], estimates, cautions)
            yield from rows.by_interval(intervals)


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
    if unknown := unmatched(values, columns):
        raise InputError(
            f"{key} sets {unknown[0]!r}, which no formula has.{suggestion(unknown[0], columns)}"
        )
    first = cohort.sample.rows.episodes.first
    inside = np.flatnonzero(cohort.sample.analysed)
    given = stated_values(
        {name: values}, list(rekeyed(values, columns)), cohort, "'risk.standardize'", findings
    )
    variables = {column: first(cohort.sample.rows.variables[column])[inside] for column in columns}
    variables |= {column: value[np.zeros_like(inside)] for column, value in given.variables.items()}
    covariates = []
    for model in models:
        known = matrices(model, variables, len(inside), lambda _: key, Findings())
        covariates.append(np.full((len(known), len(cohort.sample.people), known.shape[2]), np.nan))
        covariates[-1][:, inside] = known
    strata = cohort.sample.rows.follow_up.stratum
    stratum = np.zeros(len(cohort.sample.people), np.intp) if strata is None else first(strata)
    return People(covariates, stratum, given.far.repeat(len(stratum)))
