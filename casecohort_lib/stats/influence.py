"""From derivatives in the final weights to influences, back through the weighting steps."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.raking import Calibration


@dataclass(frozen=True)
class Influences:
    """The parts known for the cohort (a), phase two (b) and phase three (c), over phase two.

    None stands for 0. Outside phase two the only part is a = Γ'A, with Γ the `loadings`.
    """

    a: Columns | None
    b: Columns | None
    c: Columns
    loadings: Floats | None = None


def pass_back(
    z: Columns, a: Columns | None, design: Design, calibration: Calibration | None
) -> Influences:
    """Undo calibration (Appendix A) and then the estimation of w3 (Appendix B).

    z is the derivative in each subject's final weight, and must be 0 outside phase three.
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
