"""What is estimated. An estimand gives its value and derivatives, and knows of no design.

`Sample.measure` takes an `Estimand` to `Estimates`, from which limits and Wald tests follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.stats import wald
from casecohort_lib.stats.arrays import Bools, Floats, Ints, product


@dataclass(frozen=True)
class Estimand:
    """Values (k,), with their derivatives (people, k) in two kinds of weight.

    z is that in each person's final weight, and 0 for whoever weighs 0. a is that in a unit weight
    on what the whole cohort gives, such as its events; None stands for 0.
    """

    value: Floats
    z: Floats
    a: Floats | None = None

    @classmethod
    def stacked(cls, parts: Sequence["Estimand"]) -> "Estimand":
        value, z = np.concatenate([p.value for p in parts]), np.hstack([p.z for p in parts])
        if all(part.a is None for part in parts):
            return cls(value, z)
        return cls(value, z, np.hstack([0 * p.z if p.a is None else p.a for p in parts]))

    def through(self, value: Floats, jacobian: Floats) -> "Estimand":
        """A function of these values, given its own value (m,) and its derivatives (m, k)."""
        a = None if self.a is None else product(self.a, jacobian.T)
        return Estimand(value, product(self.z, jacobian.T), a)


@dataclass(frozen=True)
class Scale:
    """On which an estimate is nearly normal, and whose limits stay in its range."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `back`, at the estimate as printed
    cap: float = np.inf


LINEAR = Scale(np.positive, np.positive, np.ones_like)
LOG = Scale(np.log, np.exp, np.positive)
LOG_RISK = replace(LOG, cap=1)


@dataclass(frozen=True)
class Estimates:
    """Values (k,) as they are printed, with their covariance on `scale`.

    That is (4, k, k) or, where pairs are not needed, (4, k), with the four `COMPONENTS` first.
    """

    value: Floats
    covariance: Floats
    scale: Scale = LINEAR

    def __getitem__(self, chosen: Bools | Ints) -> "Estimates":
        covariance = self.covariance[:, chosen]
        covariance = covariance[:, :, chosen] if covariance.ndim == 3 else covariance
        return replace(self, value=self.value[chosen], covariance=covariance)

    @property
    def scaled_variance(self) -> Floats:
        """(4, k), on `scale`."""
        covariance = self.covariance
        return covariance if covariance.ndim == 2 else covariance.diagonal(axis1=1, axis2=2)

    @property
    def variance(self) -> Floats:
        """(4, k), of the values as printed."""
        with np.errstate(all="ignore"):
            return self.scaled_variance * self.scale.slope(self.value) ** 2

    def combined(self, weights: Floats) -> "Estimates":
        """Linear combinations (m, k), of estimates on the linear scale."""
        return Estimates(weights @ self.value, weights @ self.covariance @ weights.T)

    def limits(self, confidence: float) -> tuple[Floats, Floats]:
        """A value at the end of its scale, such as a risk of 0, has none."""
        with np.errstate(all="ignore"):
            middle = self.scale.forward(self.value)
            middle = np.where(np.isfinite(middle), middle, np.nan)
            low, high = wald.limits(middle, self._error, confidence)
            return self.scale.back(low), np.minimum(self.scale.back(high), self.scale.cap)

    @property
    def z(self) -> Floats:
        """Against 0 on `scale`, in standard errors."""
        with np.errstate(all="ignore"):
            return self.scale.forward(self.value) / self._error

    @property
    def p_value(self) -> Floats:
        return wald.two_sided(self.z)

    @property
    def _error(self) -> Floats:
        return wald.root(design_based(self.scaled_variance))


COMPONENTS = ("phase1", "phase2", "phase3", "robust")


def design_based(covariance: Floats) -> Floats:
    """The sum of the three phases."""
    return np.asarray(covariance[0] + covariance[1] + covariance[2])
