"""The weighted partial likelihood: its maximum, and each subject's pull on it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import (
    Bools,
    Floats,
    centre_within,
    entangled_columns,
    group_sums,
    independent_columns,
    largest_magnitudes,
    product,
    standardise,
    take_rows,
    weighted_cross,
)
from casecohort_lib.stats.newton import maximise
from casecohort_lib.stats.risk_sets import RiskSets


class PartialLikelihood:
    """Cox's weighted likelihood, ready to be evaluated at any coefficients.

    Covariates are (subjects, terms). `weights` stand on events and, unless `risk_weights` are
    given, on risk sets too.

    A subject of weight 0 plays no part, whatever their covariates hold: so fits that lose
    different subjects share one `RiskSets`. The likelihood is a sum over *steps*. Under Breslow's
    rule a step is an event time; under Efron's, each of d tied events is a step, and the k-th
    leaves out the share k/d of the tied cases.
    """

    def __init__(
        self,
        risk_sets: RiskSets,
        covariates: Floats,
        weights: Floats,
        efron: bool = False,
        risk_weights: Floats | None = None,
    ) -> None:
        self.risk_sets = risk_sets
        self.risk_weights = weights if risk_weights is None else risk_weights
        event_weights = weights[risk_sets.cases]
        if risk_weights is not None:
            someone_at_risk = risk_sets.totals(risk_weights)[risk_sets.case_time] > 0
            event_weights = event_weights * someone_at_risk
        counted = event_weights > 0
        self.cases = risk_sets.cases[counted]
        self.case_time = risk_sets.case_time[counted]
        self.event_weights = event_weights[counted]

        self.used = self.risk_weights > 0
        self.used[self.cases] = True
        self.covariates, _, self.scale = standardise(covariates, self.used)
        # Differences between strata carry no information, and would only cost digits.
        follow_up = risk_sets.follow_up
        centre_within(self.covariates, self.used, follow_up.stratum, follow_up.strata)
        self.case_covariates = take_rows(self.covariates, self.cases)
        self.event_total = self.event_weights @ self.case_covariates

        self.tied = np.bincount(self.case_time, minlength=len(risk_sets.times))
        self.step_time = self.tied.nonzero()[0]
        self.step_weight = self.by_event_time(self.event_weights)[self.step_time]
        self.step_share: Floats | None = None
        if efron and (self.tied > 1).any():
            steps = self.tied[self.step_time]
            self.step_time = np.repeat(self.step_time, steps)
            self.step_weight = np.repeat(self.step_weight / steps, steps)
            order = np.arange(len(self.step_time)) - np.repeat(np.cumsum(steps) - steps, steps)
            self.step_share = order / self.tied[self.step_time]
        self.steps_are_times = self.step_share is None and len(self.step_time) == len(self.tied)
        self.has_cheap_score = self.step_share is None  # from `expected_events`

    def by_event_time(self, case_values: Floats) -> Floats:
        """Sum values, one row for each counted case, within each event time."""
        return group_sums(case_values, self.case_time, len(self.risk_sets.times))

    def by_step_time(self, step_values: Floats) -> Floats:
        """Sum values, one row for each step, within each event time."""
        if self.steps_are_times:
            return step_values
        return group_sums(step_values, self.step_time, len(self.risk_sets.times))

    def expected_events(self, point: Floats) -> Floats:
        """Each row's weighted number of expected events, w·exp(β'X)·∫Y dÑ/S0.

        This costs far less than `at`, but holds under Breslow's rule for ties alone.
        """
        weighted = self.risk_weights * np.exp(self.covariates @ point)
        hazard = self.step_weight / self.risk_sets.totals(weighted)[self.step_time]
        return weighted * self.risk_sets.integrals(self.by_step_time(hazard))

    def at(self, point: Floats) -> "CoxState":
        """The likelihood at coefficients of the standardised covariates."""
        return CoxState(self, point)


class CoxState:
    """The log likelihood (`value`), score (`gradient`) and information at one point.

    These, and the risk-set sums behind them, are on the scale of the standardised covariates.
    """

    def __init__(self, model: PartialLikelihood, point: Floats) -> None:
        self.model = model
        predictor = model.covariates @ point
        predictor -= predictor.max()
        at_events = float(model.event_weights @ predictor[model.cases])
        self.relative_hazard = np.exp(predictor, out=predictor)
        weighted = model.risk_weights * self.relative_hazard
        total, first_moment = model.risk_sets.moments(weighted, model.covariates)
        if not model.steps_are_times:
            total, first_moment = total[model.step_time], take_rows(first_moment, model.step_time)
        if model.step_share is not None:
            total -= model.step_share * model.by_event_time(weighted[model.cases])[model.step_time]
            tied_moment = model.by_event_time(model.case_covariates * weighted[model.cases, None])
            first_moment -= model.step_share[:, None] * take_rows(tied_moment, model.step_time)
        self.mean = np.divide(first_moment, total[:, None], out=first_moment)
        self.hazard = model.step_weight / total
        self.cumulative_hazard = self.integrals(self.hazard[:, None])

        self.value = at_events - float(model.step_weight @ np.log(total))
        self.gradient = model.event_total - model.step_weight @ self.mean
        weighted *= self.cumulative_hazard[:, 0]
        self.information = self._information(weighted, model.step_weight)

    def integrals(self, increments: Floats) -> Floats:
        """Each subject's sum of increments (steps, k) over the steps at which they are at risk."""
        model = self.model
        sums = model.risk_sets.integrals(model.by_step_time(increments))
        if model.step_share is not None:
            left_out = model.by_step_time(increments * model.step_share[:, None])
            sums[model.cases] -= left_out[model.case_time]
        return sums

    def _information(self, expected_events: Floats, step_weight: Floats) -> Floats:
        """Σ dÑ·(S2/S0 − EE'), with the first sum taken over subjects, so S2 is never formed."""
        covariates = self.model.covariates
        between_times = weighted_cross(self.mean, self.mean, step_weight)
        return weighted_cross(covariates, covariates, expected_events) - between_times

    def timed_information(self, multiplier: Floats) -> Floats:
        """The information with each event time's share multiplied by multiplier (times,)."""
        model = self.model
        step = multiplier[model.step_time]
        expected = self.integrals((self.hazard * step)[:, None])[:, 0]
        expected *= model.risk_weights * self.relative_hazard
        return self._information(expected, model.step_weight * step)

    @cached_property
    def schoenfeld(self) -> Floats:
        """Schoenfeld's residuals, Xᵢ − E at each counted case's own event: (cases, terms)."""
        model = self.model
        if model.step_share is None:
            mean = take_rows(self.mean, ((model.tied > 0).cumsum() - 1)[model.case_time])
        else:
            mean = take_rows(model.by_step_time(self.mean), model.case_time)
            mean /= model.tied[model.case_time, None]
        return model.case_covariates - mean

    def risk_residuals(
        self, multiplier: Floats | None = None, along: Floats | None = None
    ) -> Floats:
        """−∫ (Xᵢ − E)·Yᵢ·exp(β'Xᵢ)·dÑ/S0, the score's derivative in i's risk-set weight.

        With `along` (terms, k), that times this matrix, which costs less for a few columns.
        """
        covariates, mean = self.model.covariates, self.mean
        if along is not None:
            covariates, mean = product(covariates, along), mean @ along
        hazard, cumulative = self.hazard[:, None], self.cumulative_hazard
        if multiplier is not None:
            hazard = hazard * multiplier[self.model.step_time, None]
            cumulative = self.integrals(hazard)
        residuals = self.integrals(mean * hazard)
        relative_hazard = self.relative_hazard * self.model.used
        for residual, covariate in zip(residuals.T, covariates.T, strict=True):
            residual -= covariate * cumulative[:, 0]
            residual *= relative_hazard
        return residuals


@dataclass(frozen=True)
class Derivatives:
    """An estimate's derivatives in each subject's risk-set weight and each case's event weight."""

    model: PartialLikelihood
    risk: Floats  # (subjects, estimates)
    event: Floats  # (counted cases, estimates)

    def total(self) -> Floats:
        """z, the derivative in a weight that stands on risk sets and events alike."""
        total = self.risk.copy(order="F")
        for column, event in zip(total.T, self.event.T, strict=True):
            column[self.model.cases] += event
        return total


@dataclass(frozen=True)
class CoxFit:
    """A fitted Cox model: the maximum over the `free` terms, with the others held at 0."""

    state: CoxState
    beta: Floats
    free: Bools

    @classmethod
    def at(cls, model: PartialLikelihood, beta: Floats, free: Bools) -> "CoxFit":
        """Rebuild a fit from coefficients that are known already, without maximising again."""
        return cls(model.at(beta * model.scale), beta, free)

    @cached_property
    def inverse_information(self) -> Floats:
        """(terms, terms), for the standardised covariates, and 0 for a term that is not free."""
        if self.free.all():
            return np.linalg.inv(self.state.information)
        inverse = np.zeros_like(self.state.information)
        block = np.ix_(self.free, self.free)
        inverse[block] = np.linalg.inv(self.state.information[block])
        return inverse

    def derivatives(self, terms: Sequence[int] | None = None) -> Derivatives:
        """How β, or these terms of it, moves with each subject's weight. Variances rest on this.

        z(β) = I⁻¹ ∫ (Xᵢ − E)(dNᵢ − Yᵢ·exp(β'Xᵢ)·dÑ/S0), in the covariates' own units.
        """
        model = self.state.model
        to_beta = self.inverse_information / model.scale
        if terms is None:
            risk = product(self.state.risk_residuals(), to_beta)
        else:
            to_beta = to_beta[:, terms]
            risk = self.state.risk_residuals(along=to_beta)
        return Derivatives(model, risk, product(self.state.schoenfeld, to_beta))


@dataclass(frozen=True)
class CoxOutcome:
    """A fit, with the terms for which it gives no estimate."""

    fit: CoxFit
    iterations: int
    decrement: float
    settled: bool  # if not, no coefficient can be trusted
    constant: Bools  # no variation inside any risk set
    collinear: Bools
    runaway: Bools  # heading for ±∞: separation

    @property
    def estimable(self) -> Bools:
        """For each term, whether its coefficient is an estimate that may be reported."""
        return ~(self.constant | self.collinear | self.runaway) & self.settled


def _approach(model: PartialLikelihood, point: Floats) -> Floats:
    """From near the maximum, quasi-Newton steps to it; or else the same point.

    Such a step needs neither S1 nor the information, and costs a sixth of Newton's. Newton still
    judges where they end, so a scan's fits form the information once, and not four times.
    """
    x, trial = model.covariates, point
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        expected = model.expected_events(point)
        expected_total = expected @ x
        mean = expected_total / np.sqrt(expected.sum())
        inverse = np.linalg.inv((x.T * expected) @ x - np.outer(mean, mean))
        gradient = model.event_total - expected_total
        for _ in range(tolerances.QUASI_STEPS):
            step = inverse @ gradient
            if not np.abs(step).max() < 1:
                break
            if abs(gradient @ step) < tolerances.CONVERGED:
                return np.asarray(trial + step)
            trial = trial + step
            last_gradient = gradient
            gradient = model.event_total - model.expected_events(trial) @ x
            change = last_gradient - gradient
            turn = step - inverse @ change  # the symmetric rank-one update
            inverse = inverse + np.outer(turn, turn / (turn @ change))
    return point


def fit_cox(model: PartialLikelihood, start: Floats | None = None) -> CoxOutcome:
    """Maximise the partial likelihood, from the coefficients `start` or else from 0.

    It raises nothing: the caller must look at `estimable` before using a coefficient.
    """
    point: Floats = np.zeros(len(model.scale)) if start is None else start * model.scale
    if start is not None and model.has_cheap_score:
        point = _approach(model, point)
    state = model.at(point)
    events = float(model.step_weight.sum())
    free = independent_columns(state.information, events)
    if start is not None and not free.all():
        return fit_cox(model)
    constant = ~free
    for term in constant.nonzero()[0]:
        constant[term] = not independent_columns(state.information[[term]][:, [term]], events)[0]
    collinear = entangled_columns(state.information, free) & ~constant
    solution = maximise(model.at, point, free, state, largest_magnitudes(model.covariates))
    if start is not None and not solution.converged:
        return fit_cox(model)  # separation is judged against the information at 0
    return CoxOutcome(
        fit=CoxFit(solution.state, solution.point / model.scale, free),
        iterations=solution.iterations,
        decrement=solution.decrement,
        settled=solution.settled,
        constant=constant,
        collinear=collinear,
        runaway=solution.runaway & free,
    )
