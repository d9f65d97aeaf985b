"""A fitted analysis, from which hazards, risks and further fits follow."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import EstimationError, Findings, quoted
from casecohort_lib.formula.model import PERIOD
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.cox import CoxFit, CoxOutcome, fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.estimands import Estimates
from casecohort_lib.stats.estimands.cause import Cause
from casecohort_lib.stats.estimands.pure_risk import Hazards, estimate_hazards
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cautions import fragile, fragile_terms, warn_fragile
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import TWINS, Rows
from casecohort_lib.study.fitting import beta_of, fit_of, influences_of, reachable, sample_of, solve
from casecohort_lib.study.people import People
from casecohort_lib.study.solvers import chosen, reasons
from casecohort_lib.study.tables import Tables, copies_of


class Fitted:
    def __init__(self, tables: Tables, method: Method) -> None:
        self._tables, self._method = tables, method
        self._hazards: tuple[Floats, Hazards] | None = None
        self.cohort, self.sample = Cohort.of(tables), sample_of(tables, method)
        self.beta, self.influences = beta_of(tables), influences_of(tables)
        table = tables["coefficients"]
        self.estimable: Bools = ~np.isnan(table.column("estimate"))
        # Results of format 1 have no such column.
        stored = "caution" in table.names
        self.cautions = (
            list(table.column("caution"))
            if stored
            else fragile_terms(self.sample, self.fit, self.cohort.model)
        )

    @classmethod
    def each(cls, tables: Tables, method: Method) -> list["Fitted"]:
        """One for each imputed copy, or else just one."""
        return [cls(own, method) for own in copies_of(tables).values()]

    @property
    def fit(self) -> CoxFit:
        return fit_of(self._tables, self._method)

    @cached_property
    def coefficients(self) -> Estimates:
        if self.sample.estimator == "conditional":
            return self.sample.coefficients(self.fit)
        return Estimates(self.beta, self.sample.covariance(self.influences))

    def hazards(self, intervals: Floats) -> Hazards:
        """The last is kept: several quantities ask for the same."""
        if self._hazards is None or not np.array_equal(self._hazards[0], intervals):
            covariance = self.coefficients.covariance
            found = estimate_hazards(self.sample, self.beta, self.influences, covariance, intervals)
            self._hazards = intervals, found
        return self._hazards[1]

    @cached_property
    def reaches_zero(self) -> bool:
        """Whether there is a hazard at covariates 0."""
        return bool(reachable(self.sample, self.estimable, np.zeros((1, len(self.beta))))[0])

    def further(
        self,
        quantity: str,
        covariates: Floats,
        names: list[str],
        wanted: list[int],
        findings: Findings,
    ) -> Rows:
        """Some coefficients of another model, fitted with the same weights."""
        sample = replace(self.sample, covariates=covariates)
        outcome = fit_cox(sample.likelihood)
        # Of collinear columns the last is held at 0, and the wanted ones come late.
        fine = outcome.fit.free & ~outcome.runaway & outcome.settled
        if not outcome.fit.free[wanted].all():
            fine &= ~outcome.collinear
        terms = [names[at] for at in wanted]
        if failed := chosen(terms, ~fine[wanted]):
            why = next(
                filter(None, (reasons(outcome)[at] for at in wanted)), "the fit does not converge"
            )
            findings.warn(f"There is no {TWINS[quantity]} for {quoted(failed)}: {why}.")
        cautions = fragile(sample, outcome.fit, np.eye(len(names))[wanted])
        rows = Rows(quantity, terms, sample.coefficients(outcome.fit, wanted), cautions=cautions)
        rows = rows.where(fine[wanted])
        warn_fragile(rows.terms, rows.cautions, findings)
        return rows

    @cached_property
    def competing(self) -> dict[str, tuple[Sample, CoxOutcome]]:
        """Each competing cause's fit: with the same weights, or with none to the whole cohort."""
        cohort, fits = self.cohort, {}
        for name, model in zip(cohort.causes, cohort.models[1:], strict=True):
            case = cohort.at_sample_rows(cohort.get(f"event:{name}"))
            sample = replace(
                self.sample,
                risk_sets=RiskSets.of(replace(cohort.sample_follow_up, case=case)),
                covariates=cohort.matrix(model),
                weighted_events=cohort.weighs_events(cohort.of_people(f"event:{name}")),
            )
            if name in cohort.about.cohort_fits:
                sample = replace(sample, design=Design.whole_cohort(cohort.size), calibration=None)
            events = case & (sample.row_weights > 0)
            periods = cohort.sample_variables.get(PERIOD)
            if not events.any() or (
                model.in_each_period()
                and isinstance(periods, Category)
                and not periods[events].counts().all()
            ):
                raise EstimationError(
                    f"'competing.{name}': nobody in the sample has this "
                    f"event{', in some period' * bool(events.any())}. Merge it with another cause, "
                    "or give it a 'formula' of its own and 'fit: cohort'."
                )
            try:
                fits[name] = sample, solve(sample, model.names(), cohort.about.grouped, Findings())
            except EstimationError as error:
                raise EstimationError(f"'competing.{name}': {error}") from None
        return fits

    @cached_property
    def causes(self) -> list[Cause]:
        """The outcome, and then each competing cause."""
        causes = [self.sample.cause(self.fit)]
        for name, (sample, outcome) in self.competing.items():
            cause = sample.cause(outcome.fit)
            causes.append(
                cause.fitted_to_cohort() if name in self.cohort.about.cohort_fits else cause
            )
        return causes

    def covers(self, people: People) -> Bools:
        """Whose risk can be estimated. Only a group of `by` can lack a term or a stratum."""
        fits = [
            (self.sample, self.estimable),
            *((s, o.estimable) for s, o in self.competing.values()),
        ]
        covered = people.stratum >= 0
        for (sample, estimable), periods in zip(fits, people.covariates, strict=True):
            for covariates in periods:
                covered &= reachable(sample, estimable, covariates)
        return covered
