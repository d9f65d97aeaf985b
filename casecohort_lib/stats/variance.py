"""Design-based and robust covariances: the paper's (14), (18), (22) and H.3 in one formula.

A covariance here is an array whose first axis has the four `COMPONENTS`.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import Derivatives
from casecohort_lib.stats.influence import Influences
from casecohort_lib.stats.raking import Calibration
from casecohort_lib.stats.weights import Design

COMPONENTS = ("phase1", "phase2", "phase3", "robust")


def design_based(covariance: Floats) -> Floats:
    """The sum of the three phases."""
    return np.asarray(covariance[0] + covariance[1] + covariance[2])


class Formula:
    """The formula with one design's weights worked out, for all the estimates that share it."""

    def __init__(self, design: Design, calibration: Calibration | None) -> None:
        self._design, self._calibration = design, calibration
        self._terms = [term for term in _terms(design) if term.weights.any()]
        weights = design.w2 * design.w3
        self._weights = None if (weights == 1).all() else weights
        # Cases are not drawn: they stand in a further stratum, whose κ is 0.
        self._kappa = np.append(design.kappa, 0.0)
        self._stratum: Ints | None = None
        if design.kappa.any():
            self._stratum = np.where(design.case, len(design.kappa), design.stratum.astype(np.intp))

    def covariance(self, left: Influences, right: Influences) -> Floats:
        """(4, left's estimates, right's); if left is not dense, the diagonal: (4, estimates)."""
        left_total, left_sums = self._weighted(left)
        right_total, right_sums = (
            (left_total, left_sums) if right is left else self._weighted(right)
        )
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
        if left_sums is not None and right_sums is not None:
            result[1] += left_sums.cross(right_sums, self._kappa)
        return result

    def _weighted(self, influences: Influences) -> tuple[Columns, Columns | None]:
        """With d = w2(b + w3·c): a + d, and the sum of d over each stratum's drawn subjects."""
        d = influences.c if self._weights is None else influences.c.times(self._weights)
        if influences.b is not None:
            d = d + influences.b.times(self._design.w2)
        sums = None if self._stratum is None else d.sums(self._stratum, len(self._kappa))
        return d if influences.a is None else influences.a + d, sums


class _Term(NamedTuple):
    """Σᵢ weightᵢ·uᵢ·vᵢ' in one phase, for the two parts of the influences that `parts` names."""

    phase: int
    parts: Literal["bb", "bc", "cb", "cc"]
    weights: Floats


def _terms(design: Design) -> Iterator[_Term]:
    """Phases one and two are each Σ of_q·Q + of_d·dd', with Q = bb' + w3(bc' + cb' + cc')."""
    w2, w3 = design.w2, design.w3
    squared = w2**2
    drawn_kappa = design.kappa[design.stratum] * ~design.case
    for phase, of_q, of_d in ((1, w2, -squared), (2, w2 * (w2 - 1), -drawn_kappa * squared)):
        yield _Term(phase, "cc", w3 * (of_q + of_d * w3))
        if design.missing_stratum is not None:
            of_b = of_q + of_d
            mixed = of_b * w3
            yield from (
                _Term(phase, "bb", of_b),
                _Term(phase, "bc", mixed),
                _Term(phase, "cb", mixed),
            )
    yield _Term(3, "cc", squared * w3 * (w3 - 1))


def classical_parts(derivatives: Derivatives) -> tuple[Floats, Floats]:
    """The event part and the risk-set part of the influences of Prentice's and Borgan's fits."""
    model = derivatives.model
    event = np.zeros_like(derivatives.risk)
    event[model.cases] = derivatives.event
    return event, derivatives.risk * model.risk_weights[:, None]


def classical_covariance(event: Floats, risk: Floats, design: Design) -> Floats:
    """The robust covariance plus the κ term over all subcohort members.

    These estimators have no split into phases: the whole stands in the first component.
    """
    total = event + risk
    robust = total.T @ total
    drawn = Columns(risk * design.member[:, None])
    sums = drawn.sums(design.stratum, len(design.kappa))
    correction = sums.cross(sums, design.kappa) - drawn.cross(drawn, design.kappa[design.stratum])
    return np.stack([robust + correction, 0 * robust, 0 * robust, robust])
