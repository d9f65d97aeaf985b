"""From derivatives in the final weights to influences, back through the weighting steps."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.raking import Calibration


@dataclass(frozen=True)
class Influences:
    """Each sampled person's influence on some estimates, in the three parts that variances need.

    Part a is known for the cohort, b for phase two, and c for phase three. None stands for 0.
    Outside phase two the only part is a = Γ'A, with Γ the `loadings` and A the auxiliaries.
    """

    a: Columns | None
    b: Columns | None
    c: Columns
    loadings: Floats | None = None


def pass_back(
    z: Columns, a: Columns | None, design: Design, calibration: Calibration | None
) -> Influences:
    """From an estimate's derivatives to its influences, allowing for the estimated weights.

    That is for calibration (Appendix A) and then for w3 (Appendix B). z is the derivative in each
    subject's final weight, and must be 0 outside phase three. a is as in `Estimand`.
    """
    loadings = None
    if calibration is not None:
        loadings = np.linalg.solve(calibration.gram, z.against(calibration.weighted_columns))
        a = (a or Columns(z.own * 0)).plus_product(calibration.columns, loadings)
        ratio = calibration.weights / (design.w2 * design.w3)
        z = z.plus_product(-calibration.columns, loadings).times(ratio)
    if design.losses is None:
        return Influences(a, None, z, loadings)
    b = design.losses.phase_two_part(z, design)
    return Influences(a, b, z + b.times(-1.0 * design.complete), loadings)
