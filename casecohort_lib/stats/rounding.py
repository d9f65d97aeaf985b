"""Tells a variance that rounding took below 0 from one that the design's formula makes negative.

The first kind becomes 0. The second, which tiny samples can give, stays and is warned of.
A covariance here is (4, k, k) or, without pairs, (4, k): three phases, and then the robust one.
"""

import sys

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Floats


def zero_if_rounding(total: Floats, size: Floats) -> Floats:
    """A sum, with 0 wherever it is negative by no more than terms of this total size can leave."""
    error = tolerances.CANCELLED * size + sys.float_info.min
    return np.where((total < 0) & (total >= -error), 0.0, total)


def variances(covariance: Floats) -> Floats:
    """The diagonal (4, k) of a covariance of either shape."""
    return covariance if covariance.ndim == 2 else covariance.diagonal(axis1=1, axis2=2)


def magnitudes(covariance: Floats) -> Floats:
    """For each estimate, the root of the size of the terms in its variances: (k,).

    One serves all four components, as the phases and the robust variance share their terms.
    A combination Σ cᵢ·estimateᵢ has the magnitude Σ |cᵢ|·magnitudeᵢ.
    """
    return np.asarray(np.sqrt(np.nansum(np.abs(variances(covariance)), axis=0)))


def mended(covariance: Floats, magnitude: Floats | None = None) -> Floats:
    """The covariance, with no component of a variance, nor their sum, negative by rounding.

    `magnitude` (k,) is that of the terms that were summed; by default, the covariance's own.
    """
    found = variances(covariance)
    if not (found < 0).any():
        return covariance
    if magnitude is None:
        magnitude = magnitudes(covariance)
    size = magnitude**2
    found = zero_if_rounding(found, size)
    # A phase can be truly negative, and cancel the others.
    total = found[:3].sum(axis=0)
    found[0] += zero_if_rounding(total, size) - total
    if covariance.ndim == 2:
        return found
    each = np.arange(len(size))
    covariance = covariance.copy()
    covariance[:, each, each] = found
    return covariance
