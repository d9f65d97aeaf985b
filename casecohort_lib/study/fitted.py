"""A fitted analysis, from which hazards, risks and further fits follow."""

from functools import cached_property
from typing import cast

import numpy as np

from casecohort_lib.config.settings import Method
from casecohort_lib.errors import EstimationError, Findings
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.cox import CoxFit
from casecohort_lib.stats.estimands import Estimates
from casecohort_lib.stats.estimands.pure_risk import Hazards, estimate_hazards
from casecohort_lib.study.causes import CauseFit, RiskBasis, fit_competing, fit_outcome
from casecohort_lib.study.cautions import Caution
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitting import beta_of, fit_of, influences_of, reachable, sample_of
from casecohort_lib.study.fragility import fragile_terms
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.people import model_columns
from casecohort_lib.study.tables import Tables, copies_of
from casecohort_lib.study.weighting import weighting_of


class Fitted:
    """The main fit of one group and imputed copy, back from the stages' tables."""

    def __init__(self, tables: Tables, method: Method) -> None:
        self._tables, self._method = tables, method
        self._hazards: tuple[Floats, Hazards] | None = None
        self.cohort, self.sample = Cohort.of(tables), sample_of(tables, method)
        self.weighed = Weighed(self.cohort, self.sample, weighting_of(tables))
        self._competing: dict[str, CauseFit] = {}
        self.beta, self.influences = beta_of(tables), influences_of(tables)
        table = tables["coefficients"]
        self.estimable: Bools = ~np.isnan(table.column("estimate"))
        self.cautions: list[Caution] = (
            cast(list[Caution], list(table.records["caution"]))
            if "caution" in table.records
            # Results of formats 1 and 2 hold all that it takes to work them out again.
            else fragile_terms(self.sample, self.fit, self.cohort.model)
        )

    @classmethod
    def each(cls, tables: Tables, method: Method) -> list["Fitted"]:
        """One for each imputed copy, or else just one."""
        return [cls(own, method) for own in copies_of(tables).values()]

    @property
    def fit(self) -> CoxFit:
        """The likelihood at the fitted coefficients."""
        return fit_of(self._tables, self._method)

    @cached_property
    def coefficients(self) -> Estimates:
        """The log hazard ratios, with their covariance."""
        if self.sample.estimator == "conditional":
            return self.sample.coefficients(self.fit)
        return Estimates(self.beta, self.sample.covariance(self.influences))

    def hazards(self, intervals: Floats) -> Hazards:
        """Each baseline's hazard in these intervals. Many ask for the same, so the last is kept."""
        if self._hazards is None or not np.array_equal(self._hazards[0], intervals):
            covariance = self.coefficients.covariance
            # With periods, the hazard at covariates 0 can be out of range. `risks` says so.
            with np.errstate(all="ignore"):
                found = estimate_hazards(
                    self.sample, self.beta, self.influences, covariance, intervals
                )
            self._hazards = intervals, found
        return self._hazards[1]

    @cached_property
    def reaches_zero(self) -> bool:
        """Whether there is a hazard at covariates 0."""
        return bool(reachable(self.sample, self.estimable, np.zeros((1, len(self.beta))))[0])

    @cached_property
    def outcome(self) -> CauseFit:
        """The main fit, as one cause among others."""
        return CauseFit(self.cohort.model, self.sample, self.fit, self.estimable)

    def competing(self, name: str, findings: Findings) -> tuple[Weighed, CauseFit]:
        """A competing cause's fit, to those who have the columns of its formula too."""
        model = self.cohort.about.causes.get(name, self.cohort.model)
        weighed = self.weighed.having(model.columns, f"competing.{name}", findings)
        if name not in self._competing:
            self._competing[name] = fit_competing(weighed, name)
        return weighed, self._competing[name]

    @cached_property
    def pure(self) -> RiskBasis:
        """What pure risks rest on: the main fit alone."""
        return RiskBasis(self.weighed, [self.outcome])

    @cached_property
    def absolute(self) -> RiskBasis | None:
        """Every cause, fitted to the people who have the columns of them all.

        None with no competing cause, and in a group of `by` in which one cannot be fitted.
        """
        if not self.cohort.causes:
            return None
        try:
            weighed = self.weighed.having(model_columns(self.cohort), "competing", Findings())
            fits = [self.outcome if weighed is self.weighed else fit_outcome(weighed)]
            for name in self.cohort.causes:
                own, fit = self.competing(name, Findings())
                fits.append(fit if own is weighed else fit_competing(weighed, name))
        except EstimationError:
            if self.cohort.about.grouped:
                return None
            raise
        return RiskBasis(weighed, fits)

    @property
    def bases(self) -> dict[str, RiskBasis]:
        """By quantity, each kind of risk that can be given."""
        found = {"pure_risk": self.pure, "absolute_risk": self.absolute}
        return {quantity: basis for quantity, basis in found.items() if basis is not None}

    @property
    def acted_on(self) -> RiskBasis | None:
        """The absolute risk if there are competing causes, and else the pure one."""
        return self.absolute if self.cohort.causes else self.pure
