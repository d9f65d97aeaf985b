"""auxiliaries: the columns, known for everyone, whose cohort totals the weights will match."""

from typing import Any

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.model import block
from casecohort_lib.stages.weigh import design_of
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.auxiliaries import Step, construct
from casecohort_lib.stats.cox import CoxOutcome, fit_cox
from casecohort_lib.stats.raking import RakingOutcome
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.weights import Design
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.outcomes import chosen, convergence, heed_cox, heed_raking
from casecohort_lib.study.tables import Table, Tables

_SOLVERS = {
    "imputed cohort": "Cox model of the imputed cohort",
    "first raking": "Raking on Breslow's auxiliaries",
    "first fit": "Cox model for Shin's auxiliaries",
}


def auxiliaries(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    cohort = Cohort.of(tables)
    solvers: list[dict[str, Any]] = []
    if settings.auxiliary_method is None:
        columns, names = own_auxiliaries(cohort)
    else:
        imputed, everyone = tables["imputed"].matrix(), RiskSets.of(cohort.follow_up)
        columns, names, solvers = built_auxiliaries(
            cohort, everyone, design_of(tables), imputed, settings, findings
        )
    return {"auxiliaries": Table.of_matrix(columns, names, solvers=solvers)}


def own_auxiliaries(cohort: Cohort) -> tuple[Floats, list[str]]:
    """A category gives an indicator of each level but the first."""
    columns: dict[str, Floats] = {}
    for name, value in cohort.named("auxiliary:").items():
        if isinstance(value, Category):
            _check_count(len(columns) + len(value.levels))
            names = [f"{name}[T.{level}]" for level in value.levels]
            columns |= dict(zip(names[1:], block(value).T[1:], strict=True))
        else:
            columns[name] = value
    return np.array(list(columns.values())).reshape(len(columns), cohort.size).T, list(columns)


def built_auxiliaries(
    cohort: Cohort,
    everyone: RiskSets,
    design: Design,
    imputed: Floats,
    settings: Settings,
    findings: Findings,
) -> tuple[Floats, list[str], list[dict[str, Any]]]:
    """The columns, their names, and how each solver fared."""
    assert settings.auxiliary_method is not None
    terms = cohort.model.names()
    names = [f"influence on {term}" for term in terms]
    intervals = [f"({start:.15g}, {end:.15g}]" for start, end in settings.auxiliary_intervals]
    if settings.auxiliary_method == "shin":
        names += [f"exposure in {interval}" for interval in intervals]
    else:
        _check_count(len(intervals) * len(cohort.baseline_names))
        names += [f"influence on {s} {i}" for i in intervals for s in cohort.baseline_names]
    sample = Sample(cohort.risk_sets, cohort.covariates, design, efron=settings.efron)
    tolerant, solvers = cohort.meta["grouped"], []

    def heed(step: Step, outcome: CoxOutcome | RakingOutcome) -> None:
        solvers.append(convergence(_SOLVERS[step], outcome))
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

    columns = construct(
        settings.auxiliary_method,
        everyone,
        imputed,
        sample,
        cohort.phase_two,
        np.array(settings.auxiliary_intervals, dtype=float).reshape(-1, 2),
        heed,
    )
    return columns, names, solvers


def _check_count(count: int) -> None:
    if count > limits.AUXILIARIES:
        raise InputError(
            f"'calibration.auxiliaries' would make {count:,} columns, and there may be "
            f"{limits.AUXILIARIES:,}. Use 'shin', or fewer levels, strata or intervals."
        )
