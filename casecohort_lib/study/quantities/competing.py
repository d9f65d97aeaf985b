"""Each competing cause's hazard ratios, and the test that an effect differs between causes."""

from collections.abc import Iterator

import numpy as np

from casecohort_lib.errors import EstimationError, Findings, listing
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.study.causes import CauseFit
from casecohort_lib.study.cautions import Caution
from casecohort_lib.study.estimates import Rows, Test, differences
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.fragility import check_cases, fragile_terms, warn_fragile
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import OfCause


def competing(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """Each competing cause's log hazard ratios, and the tests that effects differ between causes.

    In a group of `by`, a cause that cannot be fitted is left out, with a warning.
    """
    cohort = fitted.cohort
    if not cohort.causes:
        return
    alike = [fitted.outcome]  # the fits with the outcome's formula
    cautions = [fitted.cautions]
    for name in cohort.causes:
        try:
            weighed, fit = fitted.competing(name, findings)
        except EstimationError as error:
            if not cohort.about.grouped:
                raise
            findings.warn(error.notice, " That cause is left out here.")
            continue
        terms = [OfCause(name, term) for term in fit.model.coefficients()]
        own = fragile_terms(fit.sample, fit.fit, fit.model)
        if failed := chosen(terms, ~fit.estimable):
            findings.warn("There is no estimate for ", listing(failed), ".")
        estimates = weighed.sample.measure(fit.cause.coefficients)
        rows = Rows.of("competing_log_hr", terms, estimates, own).where(fit.estimable)
        warn_fragile(rows.terms, rows.cautions, findings)
        check_cases(len(fit.sample.likelihood.cases), len(terms), findings, f"'competing.{name}': ")
        yield rows
        if name not in cohort.about.causes:
            alike.append(fit)
            cautions.append(own)
    if len(alike) > 1:
        yield from _equal_effects(fitted, alike, cautions)


def _equal_effects(
    fitted: Fitted, alike: list[CauseFit], cautions: list[list[Caution]]
) -> Iterator[Test]:
    """For causes with the outcome's formula. Each test covers the interactions with its column."""
    model = fitted.cohort.model
    joint = fitted.sample.measure(Estimand.stacked([fit.cause.coefficients for fit in alike]))
    estimable = np.all([fit.estimable for fit in alike], axis=0)
    starts = len(model.layout) * np.arange(len(alike))
    for at, term in enumerate(model.coefficients()):
        columns = model.columns_containing(at)
        if estimable[columns].all():
            tested = joint[np.add.outer(starts, columns).ravel()]
            equal = np.kron(differences(len(alike)), np.eye(len(columns)))
            own = [each[column] for each in cautions for column in columns]
            yield Test.of("outcomes", term, tested.combined(equal), own)
