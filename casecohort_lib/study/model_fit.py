"""The one function that fits a model to a sample: for stages, scans, causes and subgroups."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from casecohort_lib.errors import EstimationError, Findings, counted
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.cox import CoxOutcome, fit_cox
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.solvers import not_estimable

Required: TypeAlias = Literal["all", "some"] | Sequence[int]
"""The coefficients that must have an estimate: all, at least one, or those at some positions."""


def required_in(cohort: Cohort) -> Required:
    """The groups of `by` share their terms, so each can do without some."""
    return "some" if cohort.about.grouped else "all"


def fit_model(
    sample: Sample,
    terms: Sequence[object],
    required: Required,
    findings: Findings,
    start: Floats | None = None,
) -> CoxOutcome:
    """Maximise the sample's likelihood.

    Args:
        sample: the covariates, risk sets and weights.
        terms: what each column of the covariates is, for messages.
        required: raise EstimationError unless these have an estimate.
        findings: takes a warning of events that the estimator must skip.
        start: coefficients near the answer, which save steps.
    """
    likelihood = sample.likelihood
    if not len(likelihood.cases) or not terms:
        raise EstimationError("No case has anyone at risk beside it, or there is no term to fit.")
    cases = int(np.count_nonzero(sample.row_weights[sample.risk_sets.cases]))
    if skipped := cases - len(likelihood.cases):
        findings.warn(
            f"Skipped: {counted(skipped, 'event')} at which no subcohort member is at risk."
        )
    outcome = fit_cox(likelihood, start)
    raise_if_not_estimable(outcome, terms, required)
    return outcome


def raise_if_not_estimable(
    outcome: CoxOutcome, terms: Sequence[object], required: Required
) -> None:
    """Raise EstimationError, naming every term without an estimate, if a required one has none."""
    if required == "all":
        enough = outcome.estimable.all()
    elif required == "some":
        enough = outcome.estimable.any()
    else:
        enough = outcome.estimable[list(required)].all()
    if not enough:
        raise not_estimable(outcome, terms)
