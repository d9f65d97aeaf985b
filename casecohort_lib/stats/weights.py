"""The sampling design: who was measured, and how many subjects each stands for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class StratumCounts:
    """One entry for each sampling stratum."""

    cohort: Floats
    cases: Floats
    members: Floats
    member_cases: Floats

    @classmethod
    def of(cls, stratum: Ints, strata: int, case: Bools, member: Bools) -> "StratumCounts":
        kind = 2 * case.astype(np.uint8) + member
        cells = np.bincount(np.multiply(stratum, 4, dtype=np.intp) + kind, minlength=4 * strata)
        table = cells.reshape(strata, 2, 2).astype(np.float64)
        cases, members = table[:, 1].sum(axis=1), table[:, :, 1].sum(axis=1)
        return cls(table.sum(axis=(1, 2)), cases, members, table[:, 1, 1])

    def drawn(self, poststratified: bool) -> tuple[Floats, Floats]:
        """n and m: with cases included, or among non-cases alone."""
        if poststratified:
            return self.cohort - self.cases, self.members - self.member_cases
        return self.cohort, self.members


def varying_strata(stratum: Ints, weights: Floats, strata: int) -> Bools:
    """The strata in which the weights are not all the same."""
    one = np.ones(strata)
    one[stratum] = weights
    differs = np.abs(weights / one[stratum] - 1) > tolerances.SAME_WEIGHT
    return np.bincount(stratum, differs, strata) > 0


@dataclass(frozen=True)
class Design:
    """Arrays over phase two (the subcohort and all cases), but `kappa`, which is over strata."""

    cohort_size: float
    case: Bools
    member: Bools
    stratum: Ints
    kappa: Floats
    member_weight: Floats  # the inverse probability of being drawn into the subcohort
    complete: Bools  # in phase three
    w3: Floats
    missing_stratum: Ints | None = None  # set when w3 was estimated

    @classmethod
    def sampled(
        cls,
        counts: StratumCounts,
        stratum: Ints,
        case: Bools,
        member: Bools,
        poststratified: bool = False,
        bernoulli: bool = False,
    ) -> "Design":
        """The design of phase two's subjects, with nothing lost."""
        n, m = counts.drawn(poststratified)
        weight = np.where(m > 0, n / np.maximum(m, 1), 1)
        # κ = 1 − (m/n)(n−1)/(m−1), rearranged so that nothing cancels
        kappa = np.where((m > 1) & (not bernoulli), (1 / weight - 1) / np.maximum(m - 1, 1), 0)
        size = float(counts.cohort.sum())
        complete, w3 = np.ones(len(case), dtype=bool), np.ones(len(case))
        return cls(size, case, member, stratum, kappa, weight[stratum], complete, w3)

    @classmethod
    def whole_cohort(cls, case: Bools) -> "Design":
        stratum, member = np.zeros(len(case), dtype=np.intp), np.ones(len(case), dtype=bool)
        return cls.sampled(StratumCounts.of(stratum, 1, case, member), stratum, case, member)

    def with_known_losses(self, complete: Bools, w3: Floats) -> "Design":
        return replace(self, complete=complete, w3=np.where(complete, w3, 1), missing_stratum=None)

    def with_estimated_losses(self, complete: Bools, missing_stratum: Ints) -> "Design":
        """w3 = (number in phase two) / (number in phase three). Each stratum needs the latter."""
        if complete.all():
            return self.with_known_losses(complete, np.ones(len(complete)))
        kept = np.bincount(missing_stratum, complete)
        w3 = np.bincount(missing_stratum)[missing_stratum] / kept[missing_stratum]
        return replace(self, complete=complete, w3=w3, missing_stratum=missing_stratum)

    @cached_property
    def w2(self) -> Floats:
        return np.where(self.case, 1.0, self.member_weight)

    @cached_property
    def weights(self) -> Floats:
        """w = w2·w3 in phase three, and 0 outside it."""
        return self.w2 * self.w3 * self.complete
