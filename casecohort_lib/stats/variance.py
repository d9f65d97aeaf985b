"""Design-based and robust covariances: the paper's (14), (18), (22) and H.3 in one formula.

A covariance here is an array whose first axis has the four `COMPONENTS`.
"""

import numpy as np

from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import Derivatives
from casecohort_lib.stats.influence import Influences
from casecohort_lib.stats.raking import Calibration
from casecohort_lib.stats.weights import Design

COMPONENTS = ("phase1", "phase2", "phase3", "robust")


def design_based(covariance: Floats) -> Floats:
    """The sum of the three phases."""
    return np.asarray(covariance[0] + covariance[1] + covariance[2])


def covariance(
    left: Influences, right: Influences, design: Design, calibration: Calibration | None
) -> Floats:
    """(4, left's estimates, right's); if left is not dense, the diagonal alone: (4, estimates)."""
    w2, w3 = design.w2, design.w3
    left_d = _weighted(left, design)
    right_d = left_d if right is left else _weighted(right, design)
    left_total = left_d if left.a is None else left.a + left_d
    right_total = right_d if right.a is None else right.a + right_d
    robust = left_total.cross(right_total)
    if calibration is not None and left.loadings is not None and right.loadings is not None:
        outside = calibration.outside_gram @ right.loadings
        robust += left.loadings.T @ outside if left.c.is_dense else (left.loadings * outside).sum(0)

    def cross(u: Columns | None, v: Columns | None, weights: Floats) -> Floats:
        if u is None or v is None or not weights.any():
            return np.zeros_like(robust)
        return u.cross(v, weights)

    def moments(of_q: Floats, of_d: Floats | float) -> Floats:
        """Σ of_q·Q + of_d·dd', with Q = bb' + w3(bc' + cb' + cc')."""
        total = cross(left.c, right.c, w3 * (of_q + of_d * w2**2 * w3))
        if design.missing_stratum is not None:
            of_b = of_q + of_d * w2**2
            total += cross(left.b, right.b, of_b)
            total += cross(left.b, right.c, of_b * w3) + cross(left.c, right.b, of_b * w3)
        return total

    size = design.cohort_size
    phase1 = size / (size - 1) * (robust + moments(w2, -1.0))
    drawn = 1.0 * ~design.case
    phase2 = moments(w2 * (w2 - 1), -design.kappa[design.stratum] * drawn)
    if design.kappa.any():
        left_sums = left_d.times(drawn).sums(design.stratum, len(design.kappa))
        right_sums = left_sums
        if right is not left:
            right_sums = right_d.times(drawn).sums(design.stratum, len(design.kappa))
        phase2 += left_sums.cross(right_sums, design.kappa)
    phase3 = cross(left.c, right.c, w2**2 * w3 * (w3 - 1))
    return np.stack([phase1, phase2, phase3, robust])


def _weighted(influences: Influences, design: Design) -> Columns:
    """d = w2(b + w3·c)."""
    weights = design.w2 * design.w3
    d = influences.c if (weights == 1).all() else influences.c.times(weights)
    return d if influences.b is None else d + influences.b.times(design.w2)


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
