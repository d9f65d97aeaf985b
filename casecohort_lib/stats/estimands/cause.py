"""One cause's fitted Cox model, as what other estimands are functions of."""

from dataclasses import dataclass, replace

from casecohort_lib.stats.arrays import Floats, product
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.stats.hazard import BaselineHazard


@dataclass(frozen=True)
class FittedCause:
    """One cause's coefficients and baseline hazard, with their derivatives in the weights.

    If it was fitted to the whole cohort (`of_cohort`), its derivatives are all in the part a.
    """

    coefficients: Estimand
    baseline: BaselineHazard
    episodes: Episodes
    of_cohort: bool = False
    origins: Floats | None = None  # (periods, terms), from which the baseline's covariates count

    def fitted_to_cohort(self) -> "FittedCause":
        """Mark a fit to the whole cohort as such, so that it can stand beside a sample's fits."""
        fit = self.coefficients
        return replace(self, coefficients=Estimand(fit.value, 0 * fit.z, fit.z), of_cohort=True)

    def function(self, value: Floats, on_steps: Floats, on_beta: Floats) -> Estimand:
        """The estimand for values (k,) that are functions of this fit, by the chain rule.

        It takes their derivatives in the hazard's steps (times, k) and in β (terms, k). The steps
        are `baseline.increments`, which hold at `baseline.centre`; take that as fixed.
        """
        baseline = self.baseline
        on_beta = on_beta - baseline.mean.T @ (on_steps * baseline.increments[:, None])
        z, a = map(self.episodes.sums, baseline.pulls(on_steps))
        if self.of_cohort:
            assert self.coefficients.a is not None
            return Estimand(value, 0 * z, z + a + product(self.coefficients.a, on_beta))
        return Estimand(value, z + product(self.coefficients.z, on_beta), a)
