"""One weighted sample: the engine that the stages, the scan and the simulations all drive."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from casecohort_lib.stats import variance
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import Derivatives, PartialLikelihood
from casecohort_lib.stats.influence import Influences, pass_back
from casecohort_lib.stats.raking import Calibration
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.weights import Design

Estimator = Literal["weighted", "prentice", "borgan_i"]


@dataclass(frozen=True)
class Sample:
    """Phase two's risk sets, covariates (subjects, terms) and design.

    Covariates outside phase three are never read.
    """

    risk_sets: RiskSets
    covariates: Floats
    design: Design
    calibration: Calibration | None = None
    efron: bool = False
    estimator: Estimator = "weighted"

    @cached_property
    def weights(self) -> Floats:
        """The final weights, 0 outside phase three."""
        return self.design.weights if self.calibration is None else self.calibration.weights

    @cached_property
    def likelihood(self) -> PartialLikelihood:
        if self.estimator == "weighted":
            return PartialLikelihood(self.risk_sets, self.covariates, self.weights, self.efron)
        design = self.design
        ones = 1.0 * design.complete
        if self.estimator == "prentice":
            risk_sets = self.risk_sets.entering_at_event(~design.member)
            return PartialLikelihood(risk_sets, self.covariates, ones, self.efron)
        at_risk = ones * design.member * design.member_weight
        return PartialLikelihood(self.risk_sets, self.covariates, ones, risk_weights=at_risk)

    def influences(self, derivatives: Derivatives) -> Influences:
        """For the older estimators, a is the event part and c the weighted risk-set part."""
        if self.estimator == "weighted":
            return pass_back(Columns(derivatives.total()), None, self.design, self.calibration)
        event, risk = variance.classical_parts(derivatives)
        return Influences(Columns(event), None, Columns(risk))

    @cached_property
    def _formula(self) -> variance.Formula:
        return variance.Formula(self.design, self.calibration)

    def covariance(self, left: Influences, right: Influences | None = None) -> Floats:
        """(4, estimates, estimates), with the components of `variance.COMPONENTS`."""
        if self.estimator == "weighted":
            return self._formula.covariance(left, right or left)
        assert left.a is not None and right is None
        return variance.classical_covariance(left.a.formed(), left.c.formed(), self.design)
