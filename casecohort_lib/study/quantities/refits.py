"""Coefficients from a further fit, such as that for subgroups or for a trend."""

from dataclasses import replace

import numpy as np

from casecohort_lib.errors import Findings, listing
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import COMPONENTS, Estimates
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.estimates import Rows
from casecohort_lib.study.fragility import fragile, warn_fragile
from casecohort_lib.study.model_fit import fit_model
from casecohort_lib.study.quantity_table import QUANTITIES
from casecohort_lib.study.solvers import chosen, reasons
from casecohort_lib.study.terms import Term


def refitted(
    sample: Sample,
    quantity: str,
    covariates: Floats,
    wanted: dict[int, Term],
    findings: Findings,
) -> Rows:
    """Fit other covariates (rows, terms) with the sample's weights.

    `wanted` has the position and term of each coefficient to give. One that has no estimate is
    left out, with a warning.
    """
    places, terms = list(wanted), list(wanted.values())
    sample = replace(sample, covariates=covariates)
    outcome = fit_model(sample, terms, required=(), findings=Findings())
    # Of collinear columns the last is held at 0, and the wanted ones come late.
    fine = outcome.fit.free & ~outcome.runaway & outcome.settled
    if not outcome.fit.free[places].all():
        fine &= ~outcome.collinear
    if failed := chosen(terms, ~fine[places]):
        whys = (reasons(outcome)[at] for at in places)
        why = next(filter(None, whys), "the fit does not converge")
        findings.warn(f"There is no {QUANTITIES[quantity].twin} for ", listing(failed), f": {why}.")
    if not fine[places].any():  # its variance could overflow, and is not needed
        return Rows.of(quantity, [], Estimates(np.empty(0), np.empty((len(COMPONENTS), 0, 0))))
    cautions = fragile(sample, outcome.fit, np.eye(covariates.shape[1])[places])
    rows = Rows.of(quantity, terms, sample.coefficients(outcome.fit, places), cautions)
    rows = rows.where(fine[places])
    warn_fragile(rows.terms, rows.cautions, findings)
    return rows
