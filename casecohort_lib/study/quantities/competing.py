"""Each competing cause's hazard ratios, and the test that an effect differs between causes."""

from collections.abc import Iterator

import numpy as np

from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.study.cautions import check_cases, fragile_terms, warn_fragile
from casecohort_lib.study.estimates import Rows, Test, differences
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.solvers import chosen


def competing(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    cohort = fitted.cohort
    if not cohort.causes:
        return
    alike, estimable, cautions = [fitted.causes[0]], fitted.estimable, [fitted.cautions]
    fits = zip(fitted.competing.items(), fitted.causes[1:], cohort.models[1:], strict=True)
    for (name, (sample, outcome)), cause, model in fits:
        terms, own = (
            [f"{name}/{term}" for term in model.names()],
            fragile_terms(sample, outcome.fit, model),
        )
        if failed := chosen(terms, ~outcome.estimable):
            findings.warn(f"There is no estimate for {quoted(failed)}.")
        rows = Rows(
            "competing_log_hr", terms, fitted.sample.measure(cause.coefficients), cautions=own
        )
        rows = rows.where(outcome.estimable)
        warn_fragile(rows.terms, rows.cautions, findings)
        check_cases(len(sample.likelihood.cases), len(terms), findings, f"'competing.{name}': ")
        yield rows
        if model is cohort.model:
            alike, estimable, cautions = (
                [*alike, cause],
                estimable & outcome.estimable,
                [*cautions, own],
            )
    if len(alike) < 2:
        return
    joint = fitted.sample.measure(Estimand.stacked([cause.coefficients for cause in alike]))
    for at, term in enumerate(cohort.model.names()):
        if estimable[at]:
            own_column = joint[at + len(estimable) * np.arange(len(alike))]
            yield Test.of(
                "outcomes",
                term,
                own_column.combined(differences(len(alike))),
                [c[at] for c in cautions],
            )
