"""One analysis of a simulated cohort, by the engine that analyses real ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.errors import EstimationError
from casecohort_lib.simulation.population import BETA, PROFILES, SimulatedCohort, Subcohort
from casecohort_lib.stats import auxiliaries
from casecohort_lib.stats.arrays import Bools, Floats, Ints, take_rows
from casecohort_lib.stats.cox import CoxOutcome, Derivatives, fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.losses import lost_in_strata
from casecohort_lib.stats.designs.stratified import StratumCounts, case_cohort
from casecohort_lib.stats.estimands import COMPONENTS, design_based
from casecohort_lib.stats.estimands.pure_risk import estimate_hazards, pure_risk
from casecohort_lib.stats.imputation import impute_levels, impute_linear
from casecohort_lib.stats.kinds import AuxiliaryMethod, Estimator
from casecohort_lib.stats.raking import Auxiliaries, RakingOutcome, rake
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample


@dataclass(frozen=True)
class SimulatedAnalysis:
    """A sample of a cohort, and how it is weighted. Steps raise EstimationError if they fail."""

    cohort: SimulatedCohort
    rows: Ints  # of phase two, in the cohort
    sample: Sample

    @classmethod
    def whole(cls, cohort: SimulatedCohort) -> "SimulatedAnalysis":
        """The analysis in which everyone is measured."""
        case = cohort.follow_up.case
        sample = Sample(cohort.risk_sets, cohort.people.covariates, Design.whole_cohort(len(case)))
        return cls(cohort, np.arange(len(case)), sample)

    @classmethod
    def sampled(
        cls,
        cohort: SimulatedCohort,
        drawn: Subcohort,
        poststratified: bool = False,
        bernoulli: bool = False,
    ) -> "SimulatedAnalysis":
        """The analysis of this subcohort and all cases, with design weights."""
        case, member = cohort.follow_up.case, drawn.member
        counts = StratumCounts.of(drawn.stratum, drawn.strata, case, member)
        noncases, drawn_noncases = counts.drawn(poststratified=True)
        if ((noncases > 0) & (drawn_noncases == 0)).any():
            raise EstimationError("a stratum has no non-case in the subcohort")
        rows = np.flatnonzero(case | member)
        design = case_cohort(
            counts, drawn.stratum[rows], case[rows], member[rows], poststratified, bernoulli
        )
        risk_sets = RiskSets.of(cohort.follow_up.take(rows))
        return cls(
            cohort, rows, Sample(risk_sets, take_rows(cohort.people.covariates, rows), design)
        )

    def by(self, estimator: Estimator = "weighted", efron: bool = False) -> "SimulatedAnalysis":
        """The same sample, with another estimator or rule for ties."""
        return replace(self, sample=replace(self.sample, estimator=estimator, efron=efron))

    def with_design(self, design: Design) -> "SimulatedAnalysis":
        """The same people, with other weights or losses."""
        # Lost covariates are blanked, so that an analysis that peeked at them would fail.
        covariates = self.sample.covariates.copy(order="F")
        covariates[~design.complete] = np.nan
        return replace(self, sample=replace(self.sample, design=design, covariates=covariates))

    def with_known_losses(self, kept: Bools, chance: Floats) -> "SimulatedAnalysis":
        """Only the `kept` have covariates, by a known `chance`. Both are over the cohort."""
        design = self.sample.design.with_known_losses(kept[self.rows], 1 / chance[self.rows])
        return self.with_design(design)

    def with_estimated_losses(self, kept: Bools, stratum: Ints) -> "SimulatedAnalysis":
        """The same, with the chance estimated in each stratum. Both are over the cohort."""
        complete, stratum = kept[self.rows], stratum[self.rows]
        stratum = (np.cumsum(np.bincount(stratum) > 0) - 1)[stratum]  # numbered without gaps
        if not np.bincount(stratum, complete).all():
            raise EstimationError("a phase-three stratum has lost all its covariates")
        return self.with_design(lost_in_strata(self.sample.design, complete, stratum))

    def calibrated(self, method: AuxiliaryMethod = "shin") -> "SimulatedAnalysis":
        """The same sample, raked by default on Shin's auxiliaries, as section 4.1 has it."""
        self._need_cases()
        cohort, sample = self.cohort, self.sample
        intervals = np.array([cohort.interval])
        columns = auxiliaries.construct(
            method,
            cohort.risk_sets,
            self._imputed(),
            sample,
            self.rows,
            intervals,
            _raise_if_failed,
            BETA,
        )
        raking = rake(Auxiliaries.of(columns, self.rows), sample.design.weights)
        _raise_if_failed("raking", raking)
        return replace(self, sample=replace(sample, calibration=raking.calibration))

    def _imputed(self) -> Floats:
        """The three regressions of section 7.1. W and X2's proxy enter them as numbers."""
        people, design = self.cohort.people, self.sample.design
        rows, weights = self.rows[design.complete], design.weights[design.complete]
        known = self.sample.covariates[design.complete]
        predictors = np.array([people.stratum, *people.proxies.T]).T
        x1 = impute_linear(predictors[:, :2], rows, weights, known[:, :1])
        x2 = impute_levels(predictors[:, :3], rows, weights, known[:, 1].astype(np.intp), 3)
        x3 = impute_linear(predictors[:, [1, 3]], rows, weights, known[:, 2:])
        if not x2.settled:
            raise EstimationError("imputation: no convergence")
        return np.array([x1.expected[:, 0], x2.expected @ np.arange(3.0), x3.expected[:, 0]]).T

    def _need_cases(self) -> None:
        if not self.sample.design.complete[self.sample.risk_sets.cases].any():
            raise EstimationError("no case has covariates")

    @cached_property
    def _fit(self) -> tuple[Floats, Derivatives]:
        self._need_cases()
        outcome = fit_cox(self.sample.likelihood, start=BETA)  # saves a step, at the same maximum
        _raise_if_failed("fit", outcome)
        return outcome.fit.beta, outcome.fit.derivatives()

    def estimates(self, naive: bool = False) -> Floats:
        """Rows of estimates, variances and robust variances: (3, parameters).

        `naive` takes estimated phase-three weights for known. The older estimators give β alone.
        """
        sample = self.sample
        if naive:
            design = sample.design
            sample = replace(sample, design=design.with_known_losses(design.complete, design.w3))
        estimate, derivatives = self._fit
        influences = sample.influences(derivatives)
        covariance = sample.covariance(influences)
        variance = covariance.diagonal(axis1=1, axis2=2)
        if sample.estimator == "weighted":
            intervals, which = np.array([self.cohort.interval]), self.cohort.profile_stratum
            hazards = estimate_hazards(sample, estimate, influences, covariance, intervals)
            risk = pure_risk(hazards, PROFILES, np.array(which))
            if not (risk.value > 0).all():
                raise EstimationError("a risk of 0 has no logarithm")
            estimate = np.concatenate([estimate, np.log(risk.value)])
            variance = np.concatenate([variance, risk.covariance], axis=1)
        result = np.array([estimate, design_based(variance), variance[COMPONENTS.index("robust")]])
        if not (np.isfinite(result).all() and (result[1:] > 0).all()):
            raise EstimationError("a variance is not a positive number")
        return result


def _raise_if_failed(step: str, outcome: CoxOutcome | RakingOutcome) -> None:
    if isinstance(outcome, RakingOutcome):
        if outcome.unmatched.any():
            raise EstimationError(f"{step}: no weights match the cohort's totals")
    elif not outcome.estimable.all():
        raise EstimationError(f"{step}: a coefficient has no finite estimate")
