"""The Cox models of the outcome and of competing causes, from which risks follow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import EstimationError, Findings
from casecohort_lib.formula.model import PERIOD, Model
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.cox import CoxFit
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.estimands import absolute_risk
from casecohort_lib.stats.estimands.cause import FittedCause
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.fitting import reachable
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.lone_events import LoneEvents, lone_events
from casecohort_lib.study.model_fit import fit_model, required_in
from casecohort_lib.study.people import People


@dataclass(frozen=True)
class CauseFit:
    """One cause's model, fitted to `sample`. That is the unweighted cohort if `of_cohort`."""

    model: Model
    sample: Sample
    fit: CoxFit
    estimable: Bools
    of_cohort: bool = False

    @cached_property
    def cause(self) -> FittedCause:
        """The coefficients and the baseline hazard, as risks need them."""
        # A term that ran off to infinity would overflow the baseline. No risk is then `reachable`.
        fit = replace(self.fit, beta=np.where(self.estimable, self.fit.beta, 0))
        cause = self.sample.cause(fit)
        return cause.fitted_to_cohort() if self.of_cohort else cause


def fit_outcome(weighed: Weighed) -> CauseFit:
    """The main model, fitted again to the people of a further estimate.

    They are fewer, so a term may have no estimate. That refuses nothing: `RiskBasis.covers` then
    leaves out the risks that need it.
    """
    cohort = weighed.cohort
    outcome = fit_model(weighed.sample, cohort.model.coefficients(), "some", Findings())
    return CauseFit(cohort.model, weighed.sample, outcome.fit, outcome.estimable)


def fit_competing(weighed: Weighed, name: str) -> CauseFit:
    """A competing cause's model: with the sample's weights, or with none to the whole cohort."""
    cohort = weighed.cohort
    model = cohort.about.causes.get(name, cohort.model)
    case = cohort.sample.rows.timeline.events[name]
    sample = replace(
        weighed.sample,
        risk_sets=RiskSets.of(replace(cohort.sample.rows.follow_up, case=case)),
        covariates=cohort.sample.matrix(model),
        weighted_events=cohort.lacks_events(name),
    )
    of_cohort = name in cohort.about.cohort_fits
    if of_cohort:
        sample = replace(sample, design=Design.whole_cohort(len(cohort.people)), calibration=None)
    events = case & (sample.row_weights > 0)
    periods = cohort.sample.rows.variables[PERIOD] if model.in_each_period() else None
    empty_period = isinstance(periods, Category) and not periods[events].counts().all()
    if empty_period or not events.any():
        when = ", in some period" if events.any() else ""
        raise EstimationError(
            f"'competing.{name}': nobody in the sample has this event{when}. Merge it with "
            "another cause, or give it a 'formula' of its own and 'fit: cohort'."
        )
    try:
        outcome = fit_model(sample, model.coefficients(), required_in(cohort), Findings())
    except EstimationError as error:
        raise EstimationError(f"'competing.{name}': ", error.notice) from None
    return CauseFit(model, sample, outcome.fit, outcome.estimable, of_cohort)


@dataclass(frozen=True)
class RiskBasis:
    """What one kind of risk rests on: the outcome's fit and any others, all to the same people."""

    weighed: Weighed
    fits: list[CauseFit]

    @property
    def models(self) -> list[Model]:
        """Each fit's model, the outcome's first."""
        return [each.model for each in self.fits]

    @cached_property
    def risks(self) -> absolute_risk.RiskModel:
        """What turns people's covariates into risks."""
        cuts = np.array(self.weighed.cohort.model.cuts)
        return absolute_risk.RiskModel([each.cause for each in self.fits], cuts)

    @cached_property
    def _lone_events(self) -> list[LoneEvents]:
        """Each fit's, in the baseline strata."""
        cohort = self.weighed.cohort
        found = []
        for sample in (each.sample for each in self.fits):
            used = sample.row_weights > 0
            events = lone_events(
                cohort,
                sample.design,
                sample.risk_sets,
                used=used,
                everyones=cohort.rows.follow_up.stratum,
                counted=used if sample.weighted_events else np.ones_like(used),
            )
            found.append(events)
        return found

    def lone_in_strata(self, intervals: Floats) -> Bools:
        """(intervals, baseline strata): whether the hazard of some cause has a lone event there."""
        return np.asarray(np.any([each.inside(intervals) for each in self._lone_events], axis=0))

    def people(self, people: People) -> absolute_risk.RiskCovariates:
        """With the covariates of these fits alone."""
        return absolute_risk.RiskCovariates(
            people.covariates[: len(self.fits)], people.stratum.clip(min=0)
        )

    def covers(self, people: People) -> Bools:
        """Whose risk can be estimated. Only a group of `by` can lack a term or a stratum."""
        covered = people.stratum >= 0
        for fit, periods in zip(self.fits, people.covariates, strict=False):
            for covariates in periods:
                covered &= reachable(fit.sample, fit.estimable, covariates)
        return covered
