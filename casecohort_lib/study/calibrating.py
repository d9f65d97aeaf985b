"""Auxiliaries and raking, with their failures put in words."""

from collections.abc import Sequence

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError, counted, quoted
from casecohort_lib.formula.model import PERIOD, block
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.auxiliaries import Step, centred_in_groups, construct, nearly_centred
from casecohort_lib.stats.cox import CoxOutcome, fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.kinds import AuxiliaryMethod
from casecohort_lib.stats.raking import Auxiliaries, Calibration, RakingOutcome, rake
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.solvers import Convergence, Solved, chosen, heed_cox, heed_raking
from casecohort_lib.study.tables import Tables

_EXTREME = 5  # a weight multiplied or divided by more than this
_SOLVERS = {
    "imputed cohort": "Cox model of the imputed cohort",
    "first raking": "Raking on Breslow's auxiliaries",
    "first fit": "Cox model for Shin's auxiliaries",
}


class Raked(Solved):
    kept: list[bool]


def own_auxiliaries(cohort: Cohort) -> tuple[Floats, list[str]]:
    """A category gives an indicator of each level but the first."""
    columns: dict[str, Floats] = {}
    for name, value in cohort.named("auxiliary:").items():
        value = cohort.episodes.last(value)
        if isinstance(value, Category):
            _check_count(len(columns) + len(value.levels))
            names = [f"{name}[T.{level}]" for level in value.levels]
            columns |= dict(zip(names[1:], block(value).T[1:], strict=True))
        else:
            columns[name] = value
    return np.array(list(columns.values())).reshape(len(columns), cohort.size).T, list(columns)


def built_auxiliaries(
    cohort: Cohort,
    design: Design,
    imputed: Floats,
    method: AuxiliaryMethod,
    spans: list[list[float]],
    efron: bool,
    findings: Findings,
) -> tuple[Floats, list[str], list[Convergence]]:
    """The columns, their names, and how each solver fared."""
    terms = cohort.model.names()
    names = [f"influence on {term}" for term in terms]
    intervals = [f"({start:.15g}, {end:.15g}]" for start, end in spans]
    if method == "shin":
        names += [f"exposure in {interval}" for interval in intervals]
    else:
        _check_count(len(intervals) * len(cohort.baseline_names))
        names += [f"influence on {s} {i}" for i in intervals for s in cohort.baseline_names]
    sample = cohort.sample_with(design, Method("weighted", efron, 0))
    tolerant, solvers = cohort.about.grouped, []

    def heed(step: Step, outcome: CoxOutcome | RakingOutcome) -> None:
        solvers.append(Convergence.of(_SOLVERS[step], outcome))
        if isinstance(outcome, RakingOutcome):
            heed_raking(outcome, names)
        elif step == "first fit":
            heed_cox(outcome, terms, tolerant)
        elif not outcome.estimable.all():
            # If the sample has the same fault, that is the one to report.
            heed_cox(fit_cox(sample.likelihood), terms, tolerant)
            if not outcome.settled:
                heed_cox(outcome, [f"{term} (imputed)" for term in terms], False)
            if not tolerant:
                findings.warn(
                    f"In the imputed cohort, {quoted(chosen(terms, ~outcome.estimable))} cannot "
                    "be estimated apart, so calibration gains less. Under 'calibration.impute', "
                    "add a predictor that is not in the formula."
                )

    if cohort.model.cuts:
        imputed = _centred_in_periods(cohort, imputed, method)
    columns = construct(
        method,
        cohort.everyone,
        imputed,
        sample,
        cohort.sample,
        np.array(spans, dtype=float).reshape(-1, 2),
        heed,
        episodes=cohort.episodes,
    )
    return columns, names, solvers


def _centred_in_periods(cohort: Cohort, imputed: Floats, method: AuxiliaryMethod) -> Floats:
    """The imputed matrix, less each period's means, which leaves its Cox fit as it is.

    An auxiliary for a risk adds up hazards over the periods. Where a term is 0 would otherwise
    decide how much each period counts in that sum.
    """
    periods = cohort.variables[PERIOD]
    assert isinstance(periods, Category)
    period, time = periods.codes.astype(np.intp), cohort.follow_up.time_at_risk(-np.inf, np.inf)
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
    auxiliaries: Auxiliaries, names: Sequence[str], design: Design, findings: Findings
) -> RakingOutcome:
    outcome = rake(auxiliaries, design.weights)
    heed_raking(outcome, names)
    if dropped := chosen(names, ~outcome.calibration.kept[1:]):
        findings.warn(
            f"Calibration leaves out {counted(len(dropped), 'auxiliary', 'auxiliaries')} that "
            f"the others determine: {quoted(dropped)}."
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
    ratio = calibration.weights[design.complete] / design.weights[design.complete]
    return int(((ratio > _EXTREME) | (ratio < 1 / _EXTREME)).sum())


def auxiliaries_of(tables: Tables) -> Auxiliaries:
    table, rows = tables["auxiliaries"], Cohort.of(tables).sample
    return table.derived("standardised", lambda: Auxiliaries.of(table.matrix(), rows))


def calibration_of(tables: Tables) -> Calibration | None:
    """The calibration, back from its table; None for an analysis without one."""
    if "calibrated_weights" not in tables:
        return None
    table = tables["calibrated_weights"]
    return Calibration(
        auxiliaries_of(tables),
        np.array(table.about(Raked).kept),
        Cohort.of(tables).widened(table.column("weight"), 0),
    )
