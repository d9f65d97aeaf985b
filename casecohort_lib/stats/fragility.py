"""How much of what a fit knows comes from one person.

A sandwich variance adds up residuals, and a person who carries a term alone has none: the fit
passes through them. The variance then collapses, and no correction of it is known to help.
"""

from dataclasses import replace

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import (
    Bools,
    Floats,
    Ints,
    entangled_columns,
    independent_columns,
    product,
    take_rows,
)
from casecohort_lib.stats.cox import CoxFit, fit_cox
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import design_based
from casecohort_lib.stats.sample import Sample


def largest_shares(fit: CoxFit, episodes: Episodes, directions: Floats) -> tuple[Floats, Ints]:
    """The largest share of the information that one person carries, and who that person is.

    There is one of each for each combination of β in directions (k, terms).

    With x the covariate that remains once the other terms are fitted, person i's part of the
    information is wᵢ·exp(β'Xᵢ) ∫ Yᵢ·(xᵢ − E)²·dÑ/S0.
    """
    state, model = fit.state, fit.state.model
    axes = fit.inverse_information @ (directions / model.scale).T
    x = product(model.covariates, axes)
    mean = state.mean @ axes
    first = state.integrals(mean * state.hazard[:, None])
    parts = state.integrals(mean**2 * state.hazard[:, None])
    parts += x * (x * state.cumulative_hazard - 2 * first)
    parts = episodes.sums(parts * (model.risk_weights * state.relative_hazard)[:, None])
    total = parts.sum(axis=0)
    return parts.max(axis=0) / np.where(total > 0, total, np.inf), parts.argmax(axis=0)


def widening(sample: Sample, fit: CoxFit, person: int, directions: Floats) -> Floats:
    """By what factor each standard error grows in a refit without one person."""
    kept = (sample.weights > 0) & (np.arange(len(sample.weights)) != person)
    without = replace(sample, domain=kept)
    refit = fit_cox(without.likelihood) if len(without.likelihood.cases) else None
    if refit is None or not refit.estimable[fit.free & directions.any(axis=0)].all():
        return np.full(len(directions), np.inf)
    before = design_based(sample.coefficients(fit).combined(directions).variance)
    after = design_based(without.coefficients(refit.fit).combined(directions).variance)
    with np.errstate(all="ignore"):
        return np.sqrt(np.where(before > 0, after / before, np.inf))


def constant_among(fit: CoxFit, rows: Bools, terms: Ints) -> Bools:
    """Which of these terms are constant in some rows, alone or in a combination of them."""
    x = take_rows(fit.state.model.covariates[:, terms], np.flatnonzero(rows))
    x -= x.sum(axis=0) / max(len(x), 1)
    gram = x.T @ x
    if len(terms) == 1:
        return np.asarray(gram[0] <= tolerances.COLLINEAR * len(x))
    return entangled_columns(gram, independent_columns(gram, len(x)))
