"""Design-based and robust covariances: the paper's (14), (18), (22) and H.3 in one formula.

A covariance here is an array whose first axis has the four `COMPONENTS`.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from casecohort_lib.stats import rounding
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.estimands import COMPONENTS
from casecohort_lib.stats.influence import Influences
from casecohort_lib.stats.raking import Calibration


class CovarianceFormula:
    """Turns influences into covariances. One serves all the estimates of a design."""

    def __init__(self, design: Design, calibration: Calibration | None) -> None:
        self._design, self._calibration = design, calibration
        self._terms = [term for term in _terms(design) if term.weights.any()]
        weights = design.w2 * design.w3
        self._weights = None if (weights == 1).all() else weights
        self._pairs = design.pairs if design.pairs and design.pairs.own.any() else None

    def covariance(self, left: Influences, right: Influences) -> Floats:
        """The covariance (4, left's estimates, right's) of two sets of estimates.

        If `left` is sparse, only the diagonal is given: (4, estimates).
        """
        left_total, left_d = self._weighted(left)
        right_total, right_d = (left_total, left_d) if right is left else self._weighted(right)
        robust = left_total.cross(right_total)
        if self._calibration and left.loadings is not None and right.loadings is not None:
            outside = self._calibration.outside_gram @ right.loadings
            dense = left.c.is_dense
            robust += left.loadings.T @ outside if dense else (left.loadings * outside).sum(0)

        result = np.zeros((len(COMPONENTS), *robust.shape))
        result[0] = result[3] = robust
        for phase, parts, weights in self._terms:
            u, v = getattr(left, parts[0]), getattr(right, parts[1])
            if u is not None and v is not None:
                result[phase - 1] += u.cross(v, weights)
        result[0] *= self._design.cohort_size / (self._design.cohort_size - 1)
        if self._pairs is not None:
            result[1] += self._pairs.between(left_d, right_d)
        return rounding.mended(result) if right is left else result

    def _weighted(self, influences: Influences) -> tuple[Columns, Columns]:
        """a + d and d, where d = w2(b + w3·c)."""
        d = influences.c if self._weights is None else influences.c.times(self._weights)
        if influences.b is not None:
            d = d + influences.b.times(self._design.w2)
        return d if influences.a is None else influences.a + d, d


class _Term(NamedTuple):
    """Σᵢ weightᵢ·uᵢ·vᵢ' in one phase, for the two parts of the influences that `parts` names."""

    phase: int
    parts: Literal["bb", "bc", "cb", "cc"]
    weights: Floats


def _terms(design: Design) -> Iterator[_Term]:
    """Phases one and two are each Σ of_q·Q + of_d·dd', with Q = bb' + w3(bc' + cb' + cc')."""
    w2, w3 = design.w2, design.w3
    squared = w2**2
    drawn_kappa = 0.0 if design.pairs is None else design.pairs.own
    for phase, of_q, of_d in ((1, w2, -squared), (2, w2 * (w2 - 1), -drawn_kappa * squared)):
        yield _Term(phase, "cc", w3 * (of_q + of_d * w3))
        if design.losses is not None:
            of_b = of_q + of_d
            mixed = of_b * w3
            yield _Term(phase, "bb", of_b)
            yield _Term(phase, "bc", mixed)
            yield _Term(phase, "cb", mixed)
    yield _Term(3, "cc", squared * w3 * (w3 - 1))
