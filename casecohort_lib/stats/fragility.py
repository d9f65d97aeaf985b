"""How much of what a fit knows comes from one person.

A sandwich variance adds up residuals, and a person who carries a term alone has none: the fit
passes through them. The variance then collapses, and no correction of it is known to help.
"""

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
from casecohort_lib.stats.cox import CoxFit
from casecohort_lib.stats.episodes import Episodes


def largest_shares(fit: CoxFit, episodes: Episodes, directions: Floats) -> Floats:
    """For each combination of β in directions (k, terms), one person's largest share (k,).

    With x the covariate that remains once the other terms are fitted, person i's part of the
    information is wᵢ·exp(β'Xᵢ) ∫ Yᵢ·(xᵢ − E)²·dÑ/S0.
    """
    state, model = fit.state, fit.state.model
    axes = fit.inverse_information @ (directions / model.scale).T
    x, mean = product(model.covariates, axes), state.mean @ axes
    first = state.integrals(mean * state.hazard[:, None])
    parts = state.integrals(mean**2 * state.hazard[:, None])
    parts += x * (x * state.cumulative_hazard - 2 * first)
    parts = episodes.sums(parts * (model.risk_weights * state.relative_hazard)[:, None])
    total = parts.sum(axis=0)
    return np.asarray(parts.max(axis=0) / np.where(total > 0, total, np.inf))


def constant_among(fit: CoxFit, rows: Bools, terms: Ints) -> Bools:
    """Which of these terms are constant in some rows, alone or in a combination of them."""
    x = take_rows(fit.state.model.covariates[:, terms], np.flatnonzero(rows))
    x -= x.sum(axis=0) / max(len(x), 1)
    gram = x.T @ x
    if len(terms) == 1:
        return np.asarray(gram[0] <= tolerances.COLLINEAR * len(x))
    return entangled_columns(gram, independent_columns(gram, len(x)))
