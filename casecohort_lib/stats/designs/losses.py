"""Phase-three weights, estimated in strata (Appendix B)."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design


@dataclass(frozen=True)
class LossStrata:
    stratum: Ints  # of each person; any will do outside phase two

    def phase_two_part(self, z: Columns, design: Design) -> Columns:
        """The mean of w2·z over phase three in each person's stratum, over their own w2."""
        kept = np.bincount(self.stratum, design.complete).clip(min=1)
        means = z.times(design.w2 / kept[self.stratum]).sums(self.stratum, len(kept))
        return means.spread(self.stratum).times(design.measured / design.w2)


def lost_in_strata(design: Design, complete: Bools, stratum: Ints) -> Design:
    """w3 = (number in phase two) / (number in phase three). Each stratum needs the latter."""
    if np.array_equal(complete, design.measured):
        return design.with_known_losses(complete, np.ones(len(complete)))
    w3 = np.bincount(stratum, design.measured) / np.bincount(stratum, complete).clip(min=1)
    return design.with_losses(
        complete, np.where(design.measured, w3[stratum], 1), LossStrata(stratum)
    )
