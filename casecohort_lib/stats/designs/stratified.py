"""A set number drawn from each stratum, beside those who are measured for certain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.chance import unlike_shares
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design


@dataclass(frozen=True)
class StratumCounts:
    """In each sampling stratum: everyone, the cases, the subcohort, and the cases in it."""

    cohort: Floats
    cases: Floats
    members: Floats
    member_cases: Floats

    @classmethod
    def of(cls, stratum: Ints, strata: int, case: Bools, member: Bools) -> "StratumCounts":
        """Count people, from each one's stratum (0 to `strata` − 1) and flags."""
        kind = 2 * case.astype(np.uint8) + member
        cells = np.bincount(np.multiply(stratum, 4, dtype=np.intp) + kind, minlength=4 * strata)
        table = cells.reshape(strata, 2, 2).astype(np.float64)
        return cls(
            cohort=table.sum(axis=(1, 2)),
            cases=table[:, 1].sum(axis=1),
            members=table[:, :, 1].sum(axis=1),
            member_cases=table[:, 1, 1],
        )

    @property
    def p_value(self) -> float:
        """A bound on the p-value that the cases were drawn like anyone else in their stratum."""
        return unlike_shares(self.cohort, self.cases, self.members, self.member_cases)

    def drawn(self, poststratified: bool) -> tuple[Floats, Floats]:
        """Each stratum's n people and m drawn; if `poststratified`, among non-cases alone."""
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
class Strata:
    """The `Pairs` of a stratified draw, in which each stratum is a pool.

    Arrays are over the sample's people, but for `kappa`, which is over the strata.
    """

    kappa: Floats
    stratum: Ints
    member: Bools  # came up in the draw
    weight: Floats  # the inverse of the chance of that
    drawn: Bools  # would not have been measured otherwise

    @cached_property
    def own(self) -> Floats:
        """For each person, their stratum's κ if they were drawn, and else 0."""
        return self.kappa[self.stratum] * self.drawn

    def between(self, left: Columns, right: Columns) -> Floats:
        """Σ κ·TT' over the strata, as `Pairs` defines it."""
        kappa = np.append(self.kappa, 0.0)  # a further pool takes those who were not drawn
        pool = np.where(self.drawn, self.stratum, len(self.kappa))
        sums = left.sums(pool, len(kappa))
        return sums.cross(sums if right is left else right.sums(pool, len(kappa)), kappa)

    def design(self, cohort_size: float, measured: Bools) -> Design:
        """The design in which the drawn have their stratum's weight, and the others weigh 1."""
        return Design.of(cohort_size, measured, np.where(self.drawn, self.weight, 1), self)


def draw(
    n: Floats, m: Floats, stratum: Ints, member: Bools, certain: Bools, bernoulli: bool = False
) -> Strata:
    """The weights n/m, and each κ, for a draw of m from the n people in each stratum.

    The other arrays are over the sample's people. The `certain` weigh 1, whether members or not.
    With `bernoulli` the draws are independent, so κ is 0.
    """
    weight = np.where(m > 0, n / np.maximum(m, 1), 1)
    # κ = 1 − (m/n)(n−1)/(m−1), rearranged so that nothing cancels
    kappa = np.where((m > 1) & (not bernoulli), (1 / weight - 1) / np.maximum(m - 1, 1), 0)
    return Strata(kappa, stratum, member, weight=weight[stratum], drawn=member & ~certain)


def case_cohort(
    counts: StratumCounts,
    stratum: Ints,
    case: Bools,
    member: Bools,
    poststratified: bool = False,
    bernoulli: bool = False,
) -> Design:
    """The paper's design: a subcohort, and all cases."""
    strata = draw(*counts.drawn(poststratified), stratum, member, case, bernoulli)
    return strata.design(float(counts.cohort.sum()), member | case)
