"""Auxiliaries and raking, with their failures put in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from casecohort_lib import limits
from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError, Listed, Notice, counted, listing
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.model import PERIOD, block
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.auxiliaries import Step, centred_in_groups, construct, nearly_centred
from casecohort_lib.stats.cox import CoxOutcome
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.kinds import AuxiliaryMethod
from casecohort_lib.stats.raking import Auxiliaries, Calibration, RakingOutcome, rake
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.model_fit import fit_model, raise_if_not_estimable, required_in
from casecohort_lib.study.solvers import (
    Convergence,
    Solved,
    chosen,
    not_estimable,
    raise_if_unmatched,
)
from casecohort_lib.study.tables import Tables
from casecohort_lib.study.terms import Auxiliary, Baseline

_EXTREME = 5  # a weight multiplied or divided by more than this
_SOLVERS = {
    "imputed cohort": "Cox model of the imputed cohort",
    "first raking": "Raking on Breslow's auxiliaries",
    "first fit": "Cox model for Shin's auxiliaries",
}


class AuxiliariesAbout(Solved):
    """What each column of the table `auxiliaries` is."""

    auxiliaries: list[Auxiliary] = Field(default_factory=list)


class Raked(Solved):
    """Which auxiliaries the weights match: the constant, and those that no others determine."""

    kept: list[bool]


@dataclass(frozen=True)
class BuiltAuxiliaries:
    """The columns to calibrate on, with the solvers that it took to make them."""

    columns: Floats  # (the cohort's people, auxiliaries)
    names: list[Auxiliary]
    solvers: list[Convergence]


def own_auxiliaries(cohort: Cohort) -> BuiltAuxiliaries:
    """The columns of `calibration.auxiliaries`. A category gives each level but the first."""
    columns: dict[Part, Floats] = {}
    for name, of_rows in cohort.rows.stored.auxiliaries.items():
        value = cohort.rows.episodes.last(of_rows)
        if isinstance(value, Category):
            _check_count(len(columns) + len(value.levels))
            parts = [Part(name, level, reduced=True) for level in value.levels]
            columns |= dict(zip(parts[1:], block(value).T[1:], strict=True))
        else:
            columns[Part(name)] = value
    matrix = np.array(list(columns.values())).reshape(len(columns), len(cohort.people)).T
    names = [Auxiliary(Coefficient((part,)), built=False) for part in columns]
    return BuiltAuxiliaries(matrix, names, solvers=[])


def built_auxiliaries(
    cohort: Cohort,
    design: Design,
    imputed: Floats,
    method: AuxiliaryMethod,
    spans: list[list[float]],
    efron: bool,
    findings: Findings,
) -> BuiltAuxiliaries:
    """Those of a method, from the imputed model matrix and the intervals of risk."""
    terms = cohort.model.coefficients()
    names = [Auxiliary(term) for term in terms]
    intervals = [(start, end) for start, end in spans]
    if method == "shin":
        names += [Auxiliary(None, interval=each) for each in intervals]
    else:
        _check_count(len(intervals) * len(cohort.baseline_names))
        baselines = list(map(Baseline, cohort.baseline_names))
        names += [Auxiliary(of, interval=each) for each in intervals for of in baselines]
    sample = cohort.sample_with(design, Method("weighted", efron, 0))
    solvers = []

    def check(step: Step, outcome: CoxOutcome | RakingOutcome) -> None:
        solvers.append(Convergence.of(_SOLVERS[step], outcome))
        if isinstance(outcome, RakingOutcome):
            raise_if_unmatched(outcome, names)
        elif step == "first fit":
            raise_if_not_estimable(outcome, terms, required_in(cohort))
        elif not outcome.estimable.all():
            _check_imputed_cohort(cohort, sample, outcome, findings)

    if cohort.model.cuts:
        imputed = _centred_in_periods(cohort, imputed, method)
    columns = construct(
        method,
        cohort.rows.timeline.risk_sets,
        imputed,
        sample,
        cohort.sample.positions,
        np.array(spans, dtype=float).reshape(-1, 2),
        check,
        episodes=cohort.rows.episodes,
    )
    return BuiltAuxiliaries(columns, names, solvers)


def _check_imputed_cohort(
    cohort: Cohort, sample: Sample, outcome: CoxOutcome, findings: Findings
) -> None:
    """For a fit of the imputed cohort in which some term has no estimate."""
    terms = cohort.model.coefficients()
    # If the sample has the same fault, that is the one to report.
    fit_model(sample, terms, required_in(cohort), Findings())
    if not outcome.settled:
        imputed = [Notice.of(Listed((term,), in_quotes=False), " (imputed)") for term in terms]
        raise not_estimable(outcome, imputed)
    if not cohort.about.grouped:
        findings.warn(
            "In the imputed cohort, ",
            listing(chosen(terms, ~outcome.estimable)),
            " cannot be estimated apart, so calibration gains less. Under 'calibration.impute', "
            "add a predictor that is not in the formula.",
        )


def _centred_in_periods(cohort: Cohort, imputed: Floats, method: AuxiliaryMethod) -> Floats:
    """The imputed matrix, less each period's means, which leaves its Cox fit as it is.

    An auxiliary for a risk adds up hazards over the periods. Where a term is 0 would otherwise
    decide how much each period counts in that sum.
    """
    periods = cohort.rows.variables[PERIOD]
    assert isinstance(periods, Category)
    period = periods.codes.astype(np.intp)
    time = cohort.rows.follow_up.time_at_risk(-np.inf, np.inf)
    if method == "shin":
        # Terms that are centred already keep their origin, and so the results of earlier releases.
        timed = cohort.model.in_each_period().values()
        terms = np.column_stack([imputed[:, columns].sum(axis=1) for columns in timed])
        if nearly_centred(terms, time):
            return imputed
    return centred_in_groups(imputed, time, period, len(periods.levels))


def _check_count(count: int) -> None:
    if count > limits.AUXILIARIES:
        raise InputError(
            f"'calibration.auxiliaries' would make {count:,} columns, and there may be "
            f"{limits.AUXILIARIES:,}. Use 'shin', or fewer levels, strata or intervals."
        )


def raked(
    auxiliaries: Auxiliaries, names: Sequence[Auxiliary], design: Design, findings: Findings
) -> RakingOutcome:
    """Calibrate the design's weights, and warn of what that drops or distorts."""
    outcome = rake(auxiliaries, design.weights)
    raise_if_unmatched(outcome, names)
    if dropped := chosen(names, ~outcome.calibration.kept[1:]):
        findings.warn(
            f"Calibration leaves out {counted(len(dropped), 'auxiliary', 'auxiliaries')} that "
            "the others determine: ",
            listing(dropped),
            ".",
        )
    if len(design.w2) == auxiliaries.cohort_size and design.complete.all():
        findings.warn("Everyone in the cohort is measured, so 'calibration' changes nothing.")
    if extreme := extreme_weights(outcome.calibration, design):
        findings.warn(
            f"Calibration changes {counted(extreme, 'weight')} by a factor of more than "
            f"{_EXTREME}. Such extreme weights can make the variance too small: compare with "
            "design weights, and consider fewer auxiliaries."
        )
    return outcome


def extreme_weights(calibration: Calibration, design: Design) -> int:
    """How many weights calibration multiplies or divides by a large factor."""
    ratio = calibration.weights[design.complete] / design.weights[design.complete]
    return int(((ratio > _EXTREME) | (ratio < 1 / _EXTREME)).sum())


def auxiliaries_of(tables: Tables) -> Auxiliaries:
    """The auxiliaries as raking takes them, back from their table."""
    table, rows = tables["auxiliaries"], Cohort.of(tables).sample.positions
    return table.derived("standardised", lambda: Auxiliaries.of(table.matrix(), rows))


def calibration_of(tables: Tables) -> Calibration | None:
    """The calibration, back from its table; None for an analysis without one."""
    if "calibrated_weights" not in tables:
        return None
    table = tables["calibrated_weights"]
    return Calibration(
        auxiliaries_of(tables),
        np.array(table.about(Raked).kept),
        Cohort.of(tables).sample.from_phase_two(table.column("weight"), 0),
    )
