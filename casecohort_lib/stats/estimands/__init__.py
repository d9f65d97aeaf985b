"""What is estimated. An estimand gives its value and derivatives, and knows of no design.

`Sample.measure` takes an `Estimand` to `Estimates`, from which limits and Wald tests follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.stats import rounding, wald
from casecohort_lib.stats.arrays import Bools, Floats, Ints, independent_columns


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
        """Several estimands as one, so that their covariance can be measured."""
        value = np.concatenate([part.value for part in parts])
        z = np.hstack([part.z for part in parts])
        if all(part.a is None for part in parts):
            return cls(value, z)
        return cls(value, z, np.hstack([0 * p.z if p.a is None else p.a for p in parts]))


@dataclass(frozen=True)
class Scale:
    """A transformation under which an estimate is nearly normal, and its limits stay in range."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `back`, at the estimate as printed
    cap: float = np.inf


LINEAR = Scale(np.positive, np.positive, np.ones_like)
LOG = Scale(np.log, np.exp, np.positive)
LOG_RISK = replace(LOG, cap=1)


@dataclass(frozen=True)
class BetweenCopies:
    """The part of a covariance that comes from differences between m imputed copies.

    It is (1 + 1/m)·B, shaped as one component of the covariance that holds it.
    """

    covariance: Floats
    copies: int


@dataclass(frozen=True)
class WaldTest:
    """The result of a joint test that some estimates are all 0."""

    statistic: float  # on the chi-square scale
    df: int
    p_value: float


@dataclass(frozen=True)
class Estimates:
    """Values (k,) as they are printed, with their covariance on `scale`.

    That is (4, k, k) or, where pairs are not needed, (4, k), with the four `COMPONENTS` first.
    """

    value: Floats
    covariance: Floats
    scale: Scale = LINEAR
    between: BetweenCopies | None = None

    def _mapped(self, value: Floats, change: Callable[[Floats], Floats]) -> "Estimates":
        """Other values, with the same change to each part of the covariance."""
        between = self.between and replace(self.between, covariance=change(self.between.covariance))
        return Estimates(value, np.stack(list(map(change, self.covariance))), self.scale, between)

    def __getitem__(self, chosen: Bools | Ints) -> "Estimates":
        return self._mapped(
            self.value[chosen],
            lambda part: part[chosen] if part.ndim == 1 else part[chosen][:, chosen],
        )

    @property
    def scaled_variance(self) -> Floats:
        """The variances (4, k) on `scale`."""
        return rounding.variances(self.covariance)

    @property
    def variance(self) -> Floats:
        """The variances (4, k) of the values as they are printed, by the delta method."""
        with np.errstate(all="ignore"):
            return self.scaled_variance * self.scale.slope(self.value) ** 2

    def combined(self, weights: Floats) -> "Estimates":
        """Linear combinations (m, k), of estimates on the linear scale."""
        found = self._mapped(weights @ self.value, lambda part: weights @ part @ weights.T)
        magnitude = np.abs(weights) @ rounding.magnitudes(self.covariance)
        between = found.between
        if between is not None:
            spread = between.covariance.copy()
            np.fill_diagonal(spread, rounding.zero_if_rounding(spread.diagonal(), magnitude**2))
            between = replace(between, covariance=spread)
        covariance = rounding.mended(found.covariance, magnitude)
        return replace(found, covariance=covariance, between=between)

    def limits(self, confidence: float) -> tuple[Floats, Floats]:
        """Lower and upper confidence limits. A value at the end of its scale, as 0 is, has none."""
        with np.errstate(all="ignore"):
            middle = self.scale.forward(self.value)
            middle = np.where(np.isfinite(middle), middle, np.nan)
            low, high = wald.limits(middle, self._error, confidence, self.df)
            return self.scale.back(low), np.minimum(self.scale.back(high), self.scale.cap)

    @property
    def z(self) -> Floats:
        """Each value's distance from 0 on `scale`, in standard errors."""
        with np.errstate(all="ignore"):
            return self.scale.forward(self.value) / self._error

    @property
    def p_value(self) -> Floats:
        """For each value, the two-sided test that it is 0 on `scale`."""
        return wald.two_sided(self.z, self.df)

    @property
    def between_share(self) -> Floats:
        """λ, the share of each variance that lies between imputed copies."""
        total = design_based(self.scaled_variance)
        if self.between is None:
            return 0 * total
        part = self.between.covariance
        return (part if part.ndim == 1 else part.diagonal()) / np.where(total == 0, 1, total)

    @property
    def df(self) -> Floats | None:
        """Rubin's degrees of freedom, (m − 1)/λ². None if nothing was imputed."""
        if self.between is None:
            return None
        with np.errstate(all="ignore"):
            return (self.between.copies - 1) / self.between_share**2

    def test(self) -> WaldTest:
        """The Wald test that all the values are 0 on `scale`. NaN if their covariance is singular.

        For imputed copies it is the D1 test of Li, Raghunathan and Rubin (1991).
        """
        count = len(self.value)
        within = design_based(self.covariance)
        assert within.ndim == 2 or count == 1, "a joint test needs the covariances of pairs"
        between = 0 * within if self.between is None else self.between.covariance
        with np.errstate(all="ignore"):
            within = (within - between).reshape(count, count)
            error = np.sqrt(within.diagonal())
            z = self.scale.forward(self.value) / error
            units = np.outer(error, error)
            correlation = within / units
        defined = count and np.isfinite(z).all() and np.isfinite(correlation).all()
        if not (defined and independent_columns(correlation, 1).all()):
            return WaldTest(np.nan, count, np.nan)
        increase = float(np.linalg.solve(correlation, between / units).trace()) / count
        statistic = float(z @ np.linalg.solve(correlation, z)) / (1 + increase)
        copies = 1 if self.between is None else self.between.copies
        return WaldTest(statistic, count, wald.joint(statistic, count, increase, copies))

    @property
    def _error(self) -> Floats:
        return wald.root(design_based(self.scaled_variance))


COMPONENTS = ("phase1", "phase2", "phase3", "robust")


def design_based(covariance: Floats) -> Floats:
    """The design-based covariance or variance: the sum of the three phases' components."""
    total = np.asarray(covariance[0] + covariance[1] + covariance[2])
    if not (total < 0).any():
        return total
    return rounding.zero_if_rounding(total, np.abs(covariance[:3]).sum(axis=0))
