"""Nested case-control studies: m controls drawn for each case, from the n others in its pool.

The weights are Samuelsen's (1997), and the term for pairs is his covariance to first order.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.pools import Matching, Run, person_totals, pool_totals

_BLOCK_CELLS = 1 << 22


@dataclass(frozen=True)
class Pools:
    """The `Pairs` of a nested study: an index case's pool is as a stratum, with v = (w2 − 1)·d."""

    runs: tuple[Run, ...]  # of the controls
    kappa: Floats  # (pools,)
    excess: Floats  # w2 − 1
    own: Floats

    def between(self, left: Columns, right: Columns) -> Floats:
        """Σ κ·TT' over the pools, as `Pairs` defines it."""
        if left.is_dense:
            # Σ κ·TT' is Σᵢ (Σ κ·T over i's pools)·vᵢ', for which `right` need not be formed.
            pulls = self.kappa[:, None] * self._totals(left.own)
            back = person_totals(self.runs, pulls, len(self.excess))
            return Columns(back).cross(right, self.excess)
        totals = map(self._totals, _blocks(left))
        if right is left:
            return np.concatenate([self.kappa @ each**2 for each in totals])
        pairs = zip(totals, map(self._totals, _blocks(right)), strict=True)
        return np.concatenate([self.kappa @ (one * other) for one, other in pairs])

    def _totals(self, d: Floats) -> Floats:
        return pool_totals(self.runs, d * self.excess[:, None], len(self.kappa))


def _blocks(columns: Columns) -> Iterator[Floats]:
    """Sparse columns, formed a few at a time: a pool can reach into every baseline stratum."""
    from scipy.sparse import csc_array

    own = csc_array(columns.own)
    products = [(features, csc_array(loadings)) for features, loadings in columns.products]
    width = max(_BLOCK_CELLS // own.shape[0], 1)
    for start in range(0, max(own.shape[1], 1), width):
        block = slice(start, start + width)
        part = Columns(own[:, block], tuple((f, loadings[:, block]) for f, loadings in products))
        yield np.asfortranarray(part.formed())


@dataclass(frozen=True)
class NestedDraws:
    """A nested study's design, with what the whole cohort shows of its pools."""

    design: Design
    pool_sizes: Floats  # n, for each index case in the cohort's order
    unpooled: Bools  # (cohort,): no index case, and in no pool from which anyone was drawn


def nested_design(cohort: Matching, measured: Bools, people: Ints) -> NestedDraws:
    """Work out each sampled person's chance of being drawn as a control, from the whole cohort.

    `measured` is over the cohort. `people` are the positions of the sample, which must hold all who
    are measured and every index case.

    Whoever is measured though `unpooled` contradicts the matching, and weighs 1.
    """
    size, pools = len(measured), len(cohort.drawn)
    everyone = np.ones(size, dtype=bool)
    sizes = np.full(pools, -1.0)  # a case is not its own control
    chances = np.zeros(size)
    for run in cohort.runs(everyone):
        sizes += pool_totals([run], np.ones((size, 1)), pools)[:, 0]
        chances += person_totals([run], cohort.drawn[:, None], size)[:, 0]
    design = from_pool_sizes(cohort.take(people), sizes, measured[people], size)
    return NestedDraws(design, sizes, (chances == 0) & ~cohort.index_case)


def from_pool_sizes(sample: Matching, sizes: Floats, measured: Bools, cohort_size: float) -> Design:
    """The design from the sample alone, given the size n of each index case's pool.

    With m controls drawn from each pool that a person stands in, w2 = 1 / (1 − Π (1 − min(m/n,
    1))).
    """
    n, m = sizes, sample.drawn
    if len(n) != len(m):
        raise ValueError("The sample must hold every index case.")
    with np.errstate(divide="ignore", invalid="ignore"):
        log_passed_over = np.log1p(-np.minimum(m / np.maximum(n, 1), 1))
        kappa = np.where((n > m) & (m > 0), -m / ((n - 1) * (n - m)), 0)
    runs = tuple(sample.runs(measured & ~sample.index_case))
    sums = person_totals(runs, np.column_stack([log_passed_over, kappa]), len(measured))
    chance = -np.expm1(sums[:, 0])
    w2 = 1 / np.where(chance > 0, chance, 1)
    pools = Pools(runs, kappa, excess=w2 - 1, own=(w2 - 1) ** 2 * sums[:, 1])
    return Design.of(cohort_size, measured, w2, pools)
