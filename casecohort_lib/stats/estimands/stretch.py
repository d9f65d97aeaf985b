"""The risk over a stretch of time in which the relative hazards r of all causes stay the same.

It is r₁·φ(r), where φ is a mixture of exp(−r'λ) over the cumulative hazards λ on the way. So φ
and the derivatives are smooth, and a few Chebyshev nodes stand in for any number of people.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import ive

from casecohort_lib.stats.arrays import Floats, Ints

_CELLS = 1 << 17  # of a block of people × times
_NEGLIGIBLE = 1e-13  # the first Chebyshev coefficient left out
_ACCURATE = 1e-10  # the relative error that a check lets pass
_PROBES = 16


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices that cut `count` rows of this width into blocks that fit the processor's cache."""
    size = max(_CELLS // max(width, 1), 1)
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True)
class Stretch:
    """The steps of all causes' baseline hazards, in order of time. Cause 0 is the outcome."""

    period: int
    causes: int
    place: Ints  # among all the steps of all causes
    cause: Ints
    moment: Ints  # counts from 0, and is shared by tied steps
    size: Floats

    @cached_property
    def _by_moment(self) -> Floats:
        steps = np.zeros((self.causes, self.moment[-1] + 1))
        np.add.at(steps, (self.cause, self.moment), self.size)
        return steps

    @cached_property
    def cumulative(self) -> Floats:
        """Each cause's cumulative baseline hazard over the stretch."""
        return np.asarray(self._by_moment.sum(axis=1))

    def exact(self, relative: Floats) -> tuple[Floats, Floats]:
        """The risks at relative hazards r (n, causes), and their derivatives, all divided by r₁.

        The first array (n, 1 + causes) has the risk and its derivatives in log r. The second (n,
        steps) has its derivatives in the steps.
        """
        outcome = self._by_moment[0]
        hazard = relative @ self._by_moment
        survival = np.ones_like(hazard)
        np.exp(-np.cumsum(hazard[:, :-1], axis=1), out=survival[:, 1:])
        share, slope = _share(hazard)
        direct = survival * share
        later = np.cumsum((direct * outcome)[:, ::-1], axis=1)[:, ::-1]
        shared = survival * slope * outcome
        shared[:, :-1] -= later[:, 1:]
        on_steps = shared.take(self.moment, axis=1) * relative.take(self.cause, axis=1)
        on_steps += direct.take(self.moment, axis=1) * (self.cause == 0)
        on_log = relative * (shared @ self._by_moment.T)
        on_log[:, 0] += later[:, 0]
        return np.column_stack([later[:, 0], on_log]), on_steps

    def degrees(self, relative: Floats) -> Floats:
        """How many nodes each cause needs: exp(−a·x) has the Chebyshev coefficients 2·Iₙ(a)."""
        half = np.minimum(np.ptp(relative, axis=0) * self.cumulative / 2, 1e6)
        needed = (ive(np.arange(256)[:, None], half) > _NEGLIGIBLE).sum(axis=0)
        return np.where(needed == 256, np.inf, needed + (np.ptp(relative, axis=0) > 0))


def _share(hazard: Floats) -> tuple[Floats, Floats]:
    """(1 − exp(−h))/h, and its derivative."""
    hazard = np.maximum(hazard, 1e-100)
    fall = np.expm1(-hazard)
    share = -fall / hazard
    series = hazard * (1 / 3 - np.minimum(hazard, 1) / 8) - 1 / 2  # where the formula cancels
    return share, np.where(hazard < 2e-4, series, (1 + fall - share) / hazard)


@dataclass(frozen=True)
class Nodes:
    """Relative hazards at which risks are worked out exactly, so as to interpolate people's own.

    With no grid, the nodes are the people themselves.
    """

    stretch: Stretch
    relative: Floats  # (people, causes)
    grid: Ints | None = None  # the number of nodes for each cause

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        half = np.ptp(self.relative, axis=0) / 2
        return self.relative.min(axis=0) + half, half

    @cached_property
    def points(self) -> Floats:
        """The relative hazards at the nodes: (nodes, causes)."""
        if self.grid is None:
            return self.relative
        middle, half = self._box
        axes = np.meshgrid(*map(chebpts1, self.grid), indexing="ij")
        return np.asarray(middle + half * np.column_stack([axis.ravel() for axis in axes]))

    def _shares(self, people: slice | Ints) -> Floats:
        """Lagrange's polynomials: (people, nodes)."""
        assert self.grid is not None
        middle, half = self._box
        position = (self.relative[people] - middle) / np.where(half > 0, half, 1)
        shares = np.ones((len(position), 1))
        for x, to_nodes in zip(position.T, self._to_nodes, strict=True):
            axis = chebvander(x, len(to_nodes) - 1) @ to_nodes
            shares = (shares[:, :, None] * axis[:, None, :]).reshape(len(position), -1)
        return shares

    @cached_property
    def _to_nodes(self) -> list[Floats]:
        assert self.grid is not None
        return [np.linalg.inv(chebvander(chebpts1(count), count - 1)) for count in self.grid]

    def spread(self, table: Floats, people: slice) -> Floats:
        """From results at the nodes (nodes, k), those of some of the people."""
        if self.grid is None:
            return table[people]
        chosen = np.arange(*people.indices(len(self.relative)))
        parts = blocks(len(chosen), len(table))
        return np.vstack([self._shares(chosen[part]) @ table for part in parts])

    def gather(self, weights: Floats) -> Floats:
        """From weights on the people, those on the nodes that give the same totals."""
        if self.grid is None:
            return weights
        parts = blocks(len(weights), len(self.points))
        return np.asarray(sum(weights[part] @ self._shares(part) for part in parts))

    def _exact(self) -> Iterator[tuple[slice, Floats, Floats]]:
        for part in blocks(len(self.points), len(self.stretch.size)):
            yield part, *self.stretch.exact(self.points[part])

    def on_steps(self, weights: Floats) -> Floats:
        """Sums of the nodes' derivatives in the steps, for weights (k, nodes): (k, steps)."""
        return np.asarray(sum(weights[:, part] @ steps for part, _, steps in self._exact()))

    @cached_property
    def risks(self) -> Floats:
        """The risks and their derivatives (nodes, 1 + causes), as `Stretch.exact` gives them."""
        return np.vstack([risks for _, risks, _ in self._exact()])

    def accurate(self) -> bool:
        """Whether the grid gives the exact results of the most extreme people, and of some more."""
        relative = self.relative
        spaced = np.linspace(0, len(relative) - 1, _PROBES).astype(np.intp)
        hardest = (relative @ self.stretch.cumulative).argmax()
        probes = np.r_[relative.argmin(axis=0), relative.argmax(axis=0), hardest, spaced]
        shares, (risks, steps) = self._shares(probes), self.stretch.exact(relative[probes])
        errors = np.c_[
            shares @ self.risks - risks, (self.on_steps(shares) - steps) * self.stretch.size.sum()
        ]
        return bool((np.abs(errors) <= _ACCURATE * risks[:, :1]).all())

    def factors(self) -> tuple[Floats, Floats]:
        """The nodes' derivatives in the steps, as (nodes, rank) @ (rank, steps)."""
        count, rank = len(self.points), 64
        # Each node is judged against its own risk, so that extreme ones weigh as the others do.
        unit = np.where(self.risks[:, 0] > 0, self.risks[:, 0], 1) / max(self.stretch.size.sum(), 1)
        while count > rank:
            # Random combinations span the rows, as the residual shows; their draw moves no result.
            mixed = self.on_steps(np.random.default_rng(0).normal(size=(rank, count)) / unit)
            _, sizes, basis = np.linalg.svd(mixed, full_matrices=False)
            basis = basis[sizes >= _NEGLIGIBLE * sizes[0]]
            loadings = []
            for part, _, steps in self._exact():
                loadings.append(steps @ basis.T)
                error = np.linalg.norm(loadings[-1] @ basis - steps, axis=1)
                if (error > _ACCURATE * (unit[part] + np.linalg.norm(steps, axis=1))).any():
                    break
            else:
                return np.vstack(loadings), basis
            rank *= 2
        return np.eye(count), np.vstack([steps for _, _, steps in self._exact()])
