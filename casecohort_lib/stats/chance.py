"""How surprising a count is, if people were drawn at random."""

import math

import numpy as np

from casecohort_lib.stats.arrays import Floats

_FAR_ERRORS = 4
_FAR_SHARE = 0.1
_TILTS = np.outer([-1, 1], np.geomspace(0.01, 12, 60)).ravel()


def unlike_shares(total: Floats, marked: Floats, drawn: Floats, both: Floats) -> float:
    """A bound on the two-sided p-value for the marked being drawn like anyone else.

    Arguments are counts in strata. Their sum is hypergeometric, so by Hoeffding (1963) Chernoff's
    bound for binomials holds for it, however small the strata are.
    """
    share, draws = np.maximum(marked, drawn) / np.maximum(total, 1), np.minimum(marked, drawn)
    share = share.clip(max=1)
    observed, expected = float(both.sum()), float(share @ draws)
    if (observed - expected) ** 2 <= (share * (1 - share)) @ draws:
        return 1.0
    cumulants = np.log1p(np.expm1(_TILTS)[:, None] * share) @ draws
    return min(2 * math.exp(float((cumulants - _TILTS * observed).min())), 1.0)


def is_far(total: float, size: float, variance: float) -> bool:
    """Whether a total of weights misses a size by a share, and by more than Bernoulli draws do."""
    return bool(abs(total - size) > max(_FAR_SHARE * size, _FAR_ERRORS * variance**0.5))
