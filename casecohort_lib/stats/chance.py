"""How surprising a count is, if people were drawn at random."""

import math

import numpy as np

from casecohort_lib.stats.arrays import Floats

_FAR_ERRORS = 4
_FAR_SHARE = 0.1
_TILTS = np.outer([-1, 1], np.geomspace(0.01, 12, 60)).ravel()


def unlike_shares(total: Floats, marked: Floats, drawn: Floats, both: Floats) -> float:
    """A bound on the two-sided p-value that the marked, say cases, were drawn like anyone else.

    The arguments count each stratum's people, its marked, its drawn, and those who are both. The
    last is hypergeometric, so by Hoeffding (1963) Chernoff's bound for binomials holds for its sum,
    however small the strata are.
    """
    share = (np.maximum(marked, drawn) / np.maximum(total, 1)).clip(max=1)
    draws = np.minimum(marked, drawn)
    observed, expected = float(both.sum()), float(share @ draws)
    if (observed - expected) ** 2 <= (share * (1 - share)) @ draws:
        return 1.0
    cumulants = np.log1p(np.expm1(_TILTS)[:, None] * share) @ draws
    return min(2 * math.exp(float((cumulants - _TILTS * observed).min())), 1.0)


def is_far(total: float, size: float, variance: float) -> bool:
    """Whether a total of weights is too far from the number of people that it should stand for.

    It is if the gap is over a tenth of that number, and over four standard errors.
    """
    return bool(abs(total - size) > max(_FAR_SHARE * size, _FAR_ERRORS * variance**0.5))
