"""Rubin's rules: one set of estimates from those of m imputed copies."""

from collections.abc import Sequence

import numpy as np

from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import COMPONENTS, BetweenCopies, Estimates


def combine(copies: Sequence[Estimates]) -> Estimates:
    """One set of estimates from those of two or more imputed copies.

    It is their mean on their scale, with the mean covariance plus (1 + 1/m)·B, where B is the
    covariance between the m copies.

    A value that is missing from any copy is missing, and so is one that is at the end of its
    scale, such as a risk of 0, in some copies but not in all.
    """
    count, scale = len(copies), copies[0].scale
    assert count > 1 and all(copy.scale == scale and copy.between is None for copy in copies)
    covariance = np.mean([copy.covariance for copy in copies], axis=0)
    with np.errstate(all="ignore"):
        scaled = np.array([scale.forward(copy.value) for copy in copies])
        # Taken from the first copy, so that copies which agree give exactly 0.
        shifts = np.where(scaled == scaled[0], 0, scaled - scaled[0])
        shifts[~np.isfinite(shifts)] = np.nan
        value = scale.back(scaled[0] + shifts.mean(axis=0))
    shifts -= shifts.mean(axis=0)
    squares = shifts.T @ shifts if covariance.ndim == 3 else (shifts**2).sum(axis=0)
    between = (1 + 1 / count) * squares / (count - 1)
    for component in ("phase3", "robust"):
        covariance[COMPONENTS.index(component)] += between
    return Estimates(value, covariance, scale, BetweenCopies(between, count))


def missing_information(estimates: Estimates) -> Floats:
    """The fraction of missing information, λ + (1 − λ)·2/(df + 3), for what `combine` gave."""
    share, df = estimates.between_share, estimates.df
    assert df is not None
    return share + (1 - share) * 2 / (df + 3)
