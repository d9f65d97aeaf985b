"""scan_batch: one batch of markers, each through the steps of a single analysis.

The risk sets, the phase-two design and the adjusters' own fit are worked out once for the batch.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.data.values.variables import Category, Variable, is_missing
from casecohort_lib.errors import EstimationError, Findings, InputError
from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.stages.auxiliaries import built_auxiliaries, own_auxiliaries
from casecohort_lib.stages.calibrate import raked
from casecohort_lib.stages.diagnose import weighted_sd
from casecohort_lib.stages.fit import fitted
from casecohort_lib.stages.impute import imputed_covariates
from casecohort_lib.stages.weigh import design_of, phase_two_design, with_losses
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.raking import Auxiliaries
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.variance import design_based
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.tables import Table, Tables

_COLUMNS: dict[str, type] = {
    **dict.fromkeys(["exposure", "term", "family"], str),
    **dict.fromkeys(["estimate", "variance", "variance_robust", "sd"], float),
    **dict.fromkeys(["subjects", "cases", "lost"], int),
    **dict.fromkeys(["failure", "warnings"], str),
}


def scan_batch(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    markers = tables[f"scan/markers-{settings.batch}"]
    names, levels = markers.meta["markers"], markers.meta["levels"]
    scanner = _Scanner(tables, settings)
    rows = []
    matrix = markers.column("value").reshape(len(names), markers.meta["rows"])
    for name, values in zip(names, matrix, strict=True):
        marker = Category(values.astype(np.intp), levels[name]) if name in levels else values
        rows += scanner.rows(name, marker)
    return {f"scan/fits-{settings.batch}": Table.of_records(rows, _COLUMNS)}


class _Scanner:
    def __init__(self, tables: Tables, settings: Settings) -> None:
        self.cohort, self.settings = Cohort.of(tables), settings
        self.formula = parse_formula(settings.formula, "formula")
        self.base = design_of(tables)
        self.design = self.base.with_known_losses(
            np.ones_like(self.base.complete), np.ones_like(self.base.w3)
        )

    @cached_property
    def everyone(self) -> RiskSets:
        return RiskSets.of(self.cohort.follow_up)

    @cached_property
    def start(self) -> dict[str, float]:
        """The adjusters' coefficients without any marker, from which each fit is a short way."""
        cohort = self.cohort
        if not cohort.model.layout:
            return {}
        covariates = cohort.model.matrix(cohort.sample_variables, len(cohort.phase_two))
        outcome = fit_cox(Sample(cohort.risk_sets, covariates, self.base).likelihood)
        if not outcome.estimable.all():
            return {}
        return dict(zip(cohort.model.names(), outcome.fit.beta, strict=True))

    def rows(self, name: str, marker: Variable) -> list[dict[str, Any]]:
        """One for each term with the marker in it, or one with the reason why there is no fit."""
        cohort, findings = self.cohort, Findings()
        measured = cohort.sampled(marker) if len(marker) == cohort.size else marker
        complete = cohort.complete & ~is_missing(measured)
        common = {
            "exposure": name,
            "subjects": int(complete.sum()),
            "cases": int((complete & self.design.case).sum()),
            "lost": int((~complete).sum()),
        }
        try:
            if not complete.any():
                raise EstimationError("Nobody in the sample has a value.")
            variables = cohort.sample_variables | {EXPOSURE: measured}
            three = slice(None) if complete.all() else np.flatnonzero(complete)
            sample = {column: variables[column][three] for column in self.formula.columns}  # type: ignore[index]
            model = Model.learn(self.formula, sample, "formula", findings, lambda *_: name)
            findings.raise_problems()
            found = self._fit(name, cohort.with_exposure(marker, complete, model), findings)
        except InputError as error:
            failure = " ".join(str(error).splitlines())
            return [{**common, "term": "", "family": "", "failure": failure, "warnings": ""}]
        return [
            {**common, **row, "failure": "", "warnings": " ".join(findings.warnings)}
            for row in found
        ]

    def _fit(self, name: str, cohort: Cohort, findings: Findings) -> list[dict[str, Any]]:
        settings, model, design = self.settings, cohort.model, self.design
        if settings.estimator != "weighted":  # their counts leave out the lost
            design, _ = phase_two_design(cohort, settings, Findings())
        design = with_losses(design, cohort, settings, Findings())  # `lost` has the count
        sample = Sample(
            cohort.risk_sets, cohort.covariates, design, None, settings.efron, settings.estimator
        )
        if settings.calibrated:
            if settings.auxiliary_method is None:
                columns, names = own_auxiliaries(cohort)
            else:
                imputed, _ = imputed_covariates(cohort, design, findings)
                columns, names, _ = built_auxiliaries(
                    cohort, self.everyone, design, imputed, settings, findings
                )
            outcome = raked(Auxiliaries.of(columns, cohort.phase_two), names, design, findings)
            sample = replace(sample, calibration=outcome.calibration)

        families, terms = model.names(), model.names({EXPOSURE: name})
        start = np.array([self.start.get(term, 0.0) for term in families])
        fit = fitted(sample, terms, False, findings, start).fit
        involved = {f for f, each in model.factors.items() if EXPOSURE in each.expression.columns}
        wanted = [at for at, term in enumerate(model.layout) if involved & {f for f, *_ in term}]
        covariance = sample.covariance(sample.influences(fit.derivatives(wanted)))
        return [
            {
                "term": terms[at],
                "family": families[at],
                "estimate": fit.beta[at],
                "variance": design_based(covariance)[place, place],
                "variance_robust": covariance[-1, place, place],
                "sd": _spread(cohort, sample, {f for f, *_ in model.layout[at]} & involved),
            }
            for place, at in enumerate(wanted)
        ]


def _spread(cohort: Cohort, sample: Sample, factors: set[str]) -> float:
    """The cohort's standard deviation of the one factor through which a term has the marker."""
    factor = cohort.model.factors[min(factors)]
    if len(factors) > 1 or factor.suffixes != [""]:
        return np.nan
    values: Floats = np.asarray(factor.value(cohort.sample_variables))
    complete = sample.design.complete
    return weighted_sd(values[complete], sample.weights[complete])
