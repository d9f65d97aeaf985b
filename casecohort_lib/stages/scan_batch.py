"""scan_batch: one batch of markers, each through the steps of a single analysis.

The risk sets, the phase-two design and the adjusters' own fit are worked out once for the batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Calibration, Method, Weighting
from casecohort_lib.data.values.variables import Category, Variable, is_missing
from casecohort_lib.errors import EstimationError, Findings, InputError
from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import Formula, parse_formula
from casecohort_lib.stats.arrays import Floats, weighted_sd
from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.estimands import design_based
from casecohort_lib.stats.raking import Auxiliaries
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.calibrating import built_auxiliaries, own_auxiliaries, raked
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.fitting import solve
from casecohort_lib.study.imputing import imputed_covariates
from casecohort_lib.study.markers import MarkerFit, Markers
from casecohort_lib.study.tables import Table, Tables
from casecohort_lib.study.weighting import design_of, subcohort_draws, with_losses


def scan_batch(
    tables: Tables,
    findings: Findings,
    formula: str,
    weighting: Weighting,
    method: Method,
    calibration: Calibration,
    auxiliary_intervals: list[list[float]],
) -> dict[str, Table]:
    (source,) = (name for name in tables if name.startswith("scan/markers-"))
    markers, about = tables[source], tables[source].about(Markers)
    names, levels = about.markers, about.levels
    scanner = _Scanner(
        Cohort.of(tables),
        design_of(tables),
        parse_formula(formula, "formula"),
        *(weighting, method, calibration, auxiliary_intervals),
    )
    rows = []
    matrix = markers.column("value").reshape(len(names), about.rows)
    for name, values in zip(names, matrix, strict=True):
        marker = Category(values.astype(np.intp), levels[name]) if name in levels else values
        rows += scanner.rows(name, marker)
    return {source.replace("markers", "fits"): Table.of_records(MarkerFit, rows)}


@dataclass
class _Scanner:
    cohort: Cohort
    base: Design  # with the adjusters' losses
    formula: Formula
    weighting: Weighting
    method: Method
    calibration: Calibration
    auxiliary_intervals: list[list[float]]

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

    def rows(self, name: str, marker: Variable) -> list[MarkerFit]:
        """One for each term with the marker in it, or one with the reason why there is no fit."""
        cohort, findings = self.cohort, Findings()
        measured = cohort.sampled(marker) if len(marker) == cohort.size else marker
        complete = cohort.complete & ~is_missing(measured)
        cases = int((complete & cohort.sampled(cohort.case)).sum())
        common = MarkerFit(
            name, subjects=int(complete.sum()), cases=cases, lost=int((~complete).sum())
        )
        try:
            if not complete.any():
                raise EstimationError("Nobody in the sample has a value.")
            variables = cohort.sample_variables | {EXPOSURE: measured}
            three = slice(None) if complete.all() else np.flatnonzero(complete)
            sample = {column: variables[column][three] for column in self.formula.columns}  # type: ignore[index]
            model = Model.learn(self.formula, sample, "formula", findings, lambda *_: name)
            findings.raise_problems()
            found = self._fit(common, cohort.with_exposure(marker, complete, model), findings)
        except InputError as error:
            return [replace(common, failure=" ".join(str(error).splitlines()))]
        return [replace(row, warnings=" ".join(findings.warnings)) for row in found]

    def _fit(self, common: MarkerFit, cohort: Cohort, findings: Findings) -> list[MarkerFit]:
        method, model, base = self.method, cohort.model, self.base
        design = Design.of(base.cohort_size, base.measured, base.w2, base.pairs)
        if method.estimator != "weighted":  # their counts leave out the lost
            draws, counts = subcohort_draws(cohort, self.weighting, method.estimator, Findings())
            design = draws.design(float(counts.cohort.sum()), base.measured)
        design = with_losses(
            design, cohort, method.estimator, Findings(), True
        )  # `lost` counts them
        sample = Sample(
            cohort.risk_sets, cohort.covariates, design, None, method.efron, method.estimator
        )
        if self.calibration:
            if self.calibration.method is None:
                columns, names = own_auxiliaries(cohort)
            else:
                imputed, _ = imputed_covariates(cohort, design, findings)
                columns, names, _ = built_auxiliaries(
                    cohort,
                    design,
                    imputed,
                    self.calibration.method,
                    self.auxiliary_intervals,
                    method.efron,
                    findings,
                )
            outcome = raked(Auxiliaries.of(columns, cohort.phase_two), names, design, findings)
            sample = replace(sample, calibration=outcome.calibration)

        families, terms = model.names(), model.names({EXPOSURE: common.exposure})
        start = np.array([self.start.get(term, 0.0) for term in families])
        fit = solve(sample, terms, False, findings, start).fit
        involved = {f for f, each in model.factors.items() if EXPOSURE in each.expression.columns}
        wanted = [at for at, term in enumerate(model.layout) if involved & {f for f, *_ in term}]
        found = sample.measure(sample.estimand(fit.beta[wanted], fit.derivatives(wanted)))
        return [
            replace(
                common,
                term=terms[at],
                family=families[at],
                estimate=fit.beta[at],
                variance=design_based(found.variance)[place],
                variance_robust=found.variance[-1, place],
                sd=_spread(cohort, sample, {f for f, *_ in model.layout[at]} & involved),
            )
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
