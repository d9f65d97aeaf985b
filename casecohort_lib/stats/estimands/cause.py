"""One cause's fitted Cox model, as what other estimands are functions of."""

from dataclasses import dataclass, replace

from casecohort_lib.stats.arrays import Floats, product
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.stats.hazard import BaselineHazard


@dataclass(frozen=True)
class FittedCause:
    """If it was fitted to the cohort, its weights are the unit ones, and it pulls through a."""

    coefficients: Estimand
    baseline: BaselineHazard
    episodes: Episodes
    of_cohort: bool = False
    origins: Floats | None = None  # (periods, terms), from which the baseline's covariates count

    def fitted_to_cohort(self) -> "FittedCause":
        """This fit of a `Design.whole_cohort`, for use in a sample of the same people."""
        fit = self.coefficients
        return replace(self, coefficients=Estimand(fit.value, 0 * fit.z, fit.z), of_cohort=True)

    def function(self, value: Floats, on_steps: Floats, on_beta: Floats) -> Estimand:
        """Values (k,), from their derivatives in the hazard's steps (times, k) and β (terms, k).

        The steps are `baseline.increments`, which hold at `baseline.centre`; take that as fixed.
        """
        baseline = self.baseline
        on_beta = on_beta - baseline.mean.T @ (on_steps * baseline.increments[:, None])
        z, a = map(self.episodes.sums, baseline.pulls(on_steps))
        if self.of_cohort:
            assert self.coefficients.a is not None
            return Estimand(value, 0 * z, z + a + product(self.coefficients.a, on_beta))
        return Estimand(value, z + product(self.coefficients.z, on_beta), a)
