"""How the sample shows the cohort's distribution of a column, for cuts and for Table 1.

Those who lack the column are lost for it, and the others stand for them as `missing` says.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from casecohort_lib.data.values.variables import Variable, lacks_any
from casecohort_lib.formula.learning import Population
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.losses import lost_by_model, lost_in_strata, topped_up
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.weighting import loss_predictors


@dataclass(frozen=True)
class LossRule:
    """What `missing` says, as arrays over some people."""

    measured: Bools
    strata: Ints  # those of `missing.strata`, or case status
    inside: Bools  # known to be in the domain; everyone, if there is none
    undecided: Bools  # lacks the column that says whether they are in the domain
    known: Floats | None = None  # `missing.weights`, and NaN for the main model's lost
    predictors: Callable[[], Floats] | None = None  # of `missing.formula`
    group: Ints | None = None  # of `by`, each of which has weights of its own

    @classmethod
    def of(cls, cohort: Cohort) -> "LossRule":
        """Over the cohort's sample."""
        everyone = np.ones(len(cohort.sample.people), dtype=bool)
        return cls(
            measured=cohort.sample.people.measured,
            strata=cohort.sample.people.missing_stratum.codes.clip(min=0).astype(np.intp),
            inside=everyone if cohort.sample.people.domain is None else cohort.sample.people.domain,
            undecided=cohort.sample.people.undecided,
            known=cohort.sample.people.given_loss_weight,
            predictors=None if cohort.about.losses is None else lambda: loss_predictors(cohort),
        )

    def weights(self, lacking: Bools) -> Floats:
        """How many of phase two each person stands for, and 0 if `lacking` or outside the domain.

        A stratum in which everyone is lacking has nobody to stand for it.
        """
        lost = self.undecided
        if (lacking & self.measured & self.inside).any():
            lost = lost | lacking
        complete = self.measured & ~lost
        weights = np.ones(len(complete))
        group = np.zeros(len(complete), np.intp) if self.group is None else self.group
        for each in np.unique(group[self.measured & lost]):
            own = np.flatnonzero(self.measured & (group == each))
            weights[own] = self._within(own, complete[own])
        return np.asarray(weights * (complete & self.inside))

    def _within(self, people: Ints, complete: Bools) -> Floats:
        strata, design = self.strata[people], Design.whole_cohort(len(people))
        if self.known is not None:
            known = np.nan_to_num(self.known[people])
            return topped_up(known, known > 0, complete, strata)
        if self.predictors is not None and complete.any():
            fit = lost_by_model(design, complete, self.predictors()[people])
            if fit.settled:
                return fit.design.w3
        return lost_in_strata(design, complete, strata).w3


def population(
    variables: Mapping[str, Variable], episodes: Episodes, weights: Floats, rule: LossRule
) -> Population:
    """The cohort as the sample shows it, from which cuts and knots are learned.

    `variables` and `weights`, which allow for no loss, are over rows; `rule` is over people.
    """

    def weights_for(columns: Sequence[str]) -> Floats:
        lacking = lacks_any(variables, columns, len(weights))
        return np.asarray(weights * episodes.spread(rule.weights(episodes.any(lacking))))

    return Population(variables, weights_for)


def population_of(cohort: Cohort) -> Population:
    """The same from a stored cohort, for a scan, whose markers learn their own quantiles."""
    rows = cohort.sample.rows
    weights = rows.episodes.spread(cohort.sample.people.population_weight) * rows.timeline.shares
    return population(rows.variables, rows.episodes, weights, LossRule.of(cohort))
