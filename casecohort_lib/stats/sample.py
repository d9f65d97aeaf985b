"""One weighted sample: the engine that the stages, the scan and the simulations all drive."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from casecohort_lib.stats import conditional, older
from casecohort_lib.stats.arrays import Bools, Floats, Ints, take_rows
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import CoxFit, Derivatives, PartialLikelihood
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import Estimand, Estimates
from casecohort_lib.stats.estimands.cause import FittedCause
from casecohort_lib.stats.hazard import BaselineHazard
from casecohort_lib.stats.influence import Influences, pass_back
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.stats.raking import Calibration
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.variance import CovarianceFormula


@dataclass(frozen=True)
class Sample:
    """Risk sets and covariates (rows, terms), and the design of the people whose rows they are.

    Covariates outside phase three are never read.
    """

    risk_sets: RiskSets
    covariates: Floats
    design: Design
    calibration: Calibration | None = None
    efron: bool = False
    estimator: Estimator = "weighted"
    episodes: Episodes = field(default_factory=Episodes)
    domain: Bools | None = None  # the people of interest, where only the sample shows who they are
    weighted_events: bool = False  # the rows lack some of the cohort's events
    seed: int = 0  # for the members whom `borgan_iii` swaps out
    id_order: Ints | None = None  # the people in the order of their identifiers; None: as they are
    period: Ints | None = None  # of each row, if the rows are split into periods

    @property
    def is_older(self) -> bool:
        """Whether the estimator is Prentice's or one of Borgan's, which give β alone."""
        return self.estimator not in ("weighted", "conditional")

    @cached_property
    def weights(self) -> Floats:
        """Each person's final weight, 0 outside phase three or the domain."""
        weights = self.design.weights if self.calibration is None else self.calibration.weights
        return weights if self.domain is None else weights * self.domain

    @cached_property
    def row_weights(self) -> Floats:
        """For each row, the final weight of the person whose row it is."""
        return self.episodes.spread(self.weights)

    @cached_property
    def period_origins(self) -> Floats | None:
        """(periods, terms): the point of each covariate's range in a period that is nearest to 0.

        No risk set spans two periods, so the fit is the same from any origin. From these it is
        safe: with a calendar year in each period, exp(β'X) would overflow between them.
        """
        if self.period is None:
            return None
        origins = np.zeros((int(self.period.max()) + 1, self.covariates.shape[1]))
        for at, origin in enumerate(origins):
            seen = self.covariates[(self.period == at) & (self.row_weights > 0)]
            if len(seen):
                origin[:] = np.clip(0, seen.min(axis=0), seen.max(axis=0))
        return origins if origins.any() else None

    @cached_property
    def _from_origins(self) -> Floats:
        if self.period is None or self.period_origins is None:
            return self.covariates
        return self.covariates - take_rows(self.period_origins, self.period)

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        """What this sample's estimator maximises. Pass it to `fit_cox`."""
        risk_sets, covariates = self.risk_sets, self._from_origins
        if self.estimator == "conditional":
            return conditional.likelihood(risk_sets, covariates, self.row_weights)
        if not self.is_older:
            return PartialLikelihood(risk_sets, covariates, self.row_weights, self.efron)
        return older.likelihood(
            estimator=self.estimator,
            risk_sets=risk_sets,
            covariates=covariates,
            design=self.design,
            used=self.weights > 0,
            episodes=self.episodes,
            efron=self.efron,
            seed=self.seed,
            id_order=self.id_order,
        )

    def baseline(self, beta: Floats) -> BaselineHazard:
        """The baseline hazard at these coefficients. Covariates count from `period_origins`."""
        return BaselineHazard.of(
            self.risk_sets,
            self._from_origins,
            self.row_weights,
            beta,
            self.efron,
            self.weighted_events,
        )

    def cause(self, fit: CoxFit) -> FittedCause:
        """This sample's fit with its baseline hazard, from which risks are made."""
        coefficients = self.estimand(fit.beta, fit.derivatives())
        return FittedCause(
            coefficients, self.baseline(fit.beta), self.episodes, origins=self.period_origins
        )

    def estimand(self, value: Floats, derivatives: Derivatives) -> Estimand:
        """Values whose derivatives are by row, as an estimand whose derivatives are by person.

        For the older estimators, a is the event part and z the weighted risk-set part.
        """
        sums = self.episodes.sums
        if not self.is_older:
            return Estimand(value, sums(derivatives.total()))
        model = derivatives.model
        event = np.zeros_like(derivatives.risk)
        event[model.cases] = derivatives.event
        return Estimand(value, sums(derivatives.risk * model.risk_weights[:, None]), sums(event))

    def influences(self, derivatives: Derivatives) -> Influences:
        """Each person's influence on the estimates that have these derivatives."""
        return self._passed_back(self.estimand(np.empty(0), derivatives))

    def _passed_back(self, estimand: Estimand) -> Influences:
        z = Columns(estimand.z)
        a = None if estimand.a is None else Columns(estimand.a)
        if self.is_older:
            return Influences(a, None, z)
        return pass_back(z, a, self.design, self.calibration)

    @cached_property
    def _formula(self) -> CovarianceFormula:
        return CovarianceFormula(self.design, self.calibration)

    def covariance(self, left: Influences, right: Influences | None = None) -> Floats:
        """Of the estimates with these influences, or of those on the left with those on the right.

        It is (4, left's estimates, right's), with the four `COMPONENTS` first.
        """
        if not self.is_older:
            return self._formula.covariance(left, right or left)
        assert left.a is not None and right is None
        return older.covariance(left.a, left.c, self.design)

    def measure(self, estimand: Estimand) -> Estimates:
        """The estimand's values with their covariance, under whatever design this sample has."""
        return Estimates(estimand.value, self.covariance(self._passed_back(estimand)))

    def coefficients(self, fit: CoxFit, terms: list[int] | None = None) -> Estimates:
        """Some or all of β, with its covariance: for matched sets, the inverse information."""
        wanted = np.arange(len(fit.beta)) if terms is None else np.array(terms)
        if self.estimator != "conditional":
            return self.measure(self.estimand(fit.beta[wanted], fit.derivatives(terms)))
        scale = self.likelihood.scale
        inverse = fit.inverse_information / np.outer(scale, scale)
        return Estimates(fit.beta, np.multiply.outer([1, 0, 0, np.nan], inverse))[wanted]
