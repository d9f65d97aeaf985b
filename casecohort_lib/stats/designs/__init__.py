"""How people came to be measured. A design is its weights, and phase two's term for pairs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.columns import Columns


class Pairs(Protocol):
    """Draws that depend on one another add Σ over pools κ·(TT' − Σ vv') to phase two's variance.

    T sums v over a pool's drawn people, and vᵢ is a multiple of the weighted influence dᵢ.
    """

    @property
    def own(self) -> Floats:
        """For each person, what multiplies dᵢdᵢ' in Σ κ·Σ vv'."""

    def between(self, left: Columns, right: Columns) -> Floats:
        """Σ κ·TT' for two sets of d, shaped as `left.cross(right)` is."""


class EstimatedLosses(Protocol):
    """The model from which w3 was estimated."""

    def phase_two_part(self, z: Columns, design: "Design") -> Columns:
        """b, which everyone in phase two has through the estimate of w3."""


@dataclass(frozen=True)
class Design:
    """Who was measured, with the weights w2 for being sampled and w3 for keeping a specimen.

    Arrays are over the sample's people: phase two, and anyone else whose own data an estimate
    reads. Such a person, a case who was not measured for instance, is not `measured`, has w2 = w3 =
    1, and weighs 0.
    """

    cohort_size: float
    measured: Bools  # in phase two
    w2: Floats
    pairs: Pairs | None
    complete: Bools  # in phase three
    w3: Floats
    losses: EstimatedLosses | None = None  # set when w3 was estimated

    @classmethod
    def of(cls, cohort_size: float, measured: Bools, w2: Floats, pairs: Pairs | None) -> "Design":
        """A design in which no specimen is lost."""
        w2 = np.where(measured, w2, 1.0)
        return cls(cohort_size, measured, w2, pairs, complete=measured, w3=np.ones(len(w2)))

    @classmethod
    def whole_cohort(cls, size: int) -> "Design":
        """The design in which everyone is measured, and weighs 1."""
        return cls.of(size, np.ones(size, dtype=bool), np.ones(size), None)

    def with_losses(
        self, complete: Bools, w3: Floats, losses: EstimatedLosses | None = None
    ) -> "Design":
        """The same, with only the `complete` analysed. `losses` is the model that gave w3."""
        return replace(self, complete=complete, w3=w3, losses=losses)

    def with_known_losses(self, complete: Bools, w3: Floats) -> "Design":
        """The same, with a w3 that was not estimated. That of the lost is not read."""
        return self.with_losses(complete, np.where(complete, w3, 1))

    @cached_property
    def weights(self) -> Floats:
        """Each person's design weight: w2·w3 in phase three, and 0 outside it."""
        return self.w2 * self.w3 * self.complete
