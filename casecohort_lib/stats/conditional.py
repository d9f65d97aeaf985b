"""The exact conditional likelihood of matched sets, which may hold several cases.

The sets are the baseline strata, and all their members leave at one time. With one case to a set,
this is the partial likelihood itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casecohort_lib import limits
from casecohort_lib.stats.arrays import Bools, Floats, Ints, group_sums
from casecohort_lib.stats.cox import CoxState, PartialLikelihood
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.subsets import NEVER, subsets

_BATCH_CELLS = 1 << 21


def likelihood(risk_sets: RiskSets, covariates: Floats, weights: Floats) -> PartialLikelihood:
    """The likelihood of matched sets: Cox's if each has one case, and else the exact one.

    Covariates are (rows, terms). A weight is 1, or 0 for a member who plays no part.
    """
    counted = weights[risk_sets.cases] > 0
    if np.bincount(risk_sets.case_time[counted]).max(initial=0) > 1:
        return ConditionalLikelihood(risk_sets, covariates, weights)
    return PartialLikelihood(risk_sets, covariates, weights)


def too_large(members: Ints, cases: Ints) -> Bools:
    """Mark the sets that the exact likelihood cannot take, from their numbers of people.

    If no set has more than one case, that likelihood is not needed and no set is marked.
    """
    cells = members * np.minimum(cases, members - cases)
    large = (cells > limits.SET_CELLS) | ((members > limits.SET_MEMBERS) & (cells > 0))
    return np.asarray(large & (cases > 1).any())


@dataclass(frozen=True)
class _Batch:
    """Sets of about one shape, side by side. Arrays are (members, sets), padded at the end.

    Choosing the cases is choosing the controls with −X, so the fewer of the two are `chosen`.
    """

    rows: Ints
    present: Bools
    chosen: Bools
    sign: Floats  # (sets,): −1 where the controls are chosen


class ConditionalLikelihood(PartialLikelihood):
    """The exact likelihood of matched sets. Each set that has a case is one step of its sum."""

    def __init__(self, risk_sets: RiskSets, covariates: Floats, weights: Floats) -> None:
        assert np.isin(weights, (0, 1)).all(), "matched sets take no weights"
        assert (risk_sets.follow_up.exit == risk_sets.times[0]).all(), "nor have they follow-up"
        super().__init__(risk_sets, covariates, weights)
        self.has_cheap_score = False
        first = 0 if risk_sets.first is None else risk_sets.first
        rows = np.flatnonzero(self.used & (first < risk_sets.stop))
        rows = rows[self.tied[risk_sets.stop[rows] - 1] > 0]
        self.members = rows[np.argsort(risk_sets.stop[rows], kind="stable")]
        self.member_step = np.searchsorted(self.step_time, risk_sets.stop[self.members] - 1)
        self.batches = list(self._batches())

    def _batches(self) -> Iterator[_Batch]:
        """Of the sets that have both a case and a control."""
        sizes, cases = np.bincount(self.member_step), self.tied[self.step_time]
        starts = np.cumsum(sizes) - sizes
        fewer = np.minimum(cases, sizes - cases)
        informative = np.flatnonzero(fewer)
        octaves = np.ceil(np.log2([sizes[informative], fewer[informative]]))
        shape = 64 * octaves[0] + octaves[1]
        for each in np.unique(shape):
            alike = informative[shape == each]
            place = np.arange(sizes[alike].max())[:, None]
            width = max(_BATCH_CELLS // (len(place) * (fewer[alike].max() + 1)), 1)
            for start in range(0, len(alike), width):
                sets = alike[start : start + width]
                present = place < sizes[sets]
                rows = self.members[starts[sets] + place * present]
                by_cases = fewer[sets] == cases[sets]
                chosen = present & (self.risk_sets.follow_up.case[rows] == by_cases)
                yield _Batch(rows, present, chosen, sign=np.where(by_cases, 1.0, -1.0))

    def at(self, point: Floats) -> "ConditionalState":
        """The likelihood at these coefficients of the standardised covariates."""
        return ConditionalState(self, point)


class ConditionalState(CoxState):
    """The exact likelihood at one point, in the terms of a Cox model's.

    A set's hazard is 1, and a member's relative hazard is their chance π of being a case. So a
    member's residual is (X − E)(case − π), and those of a set add up to its score.
    """

    def __init__(self, model: ConditionalLikelihood, point: Floats) -> None:
        self.model = model
        case = model.risk_sets.follow_up.case & model.used
        predictor = model.covariates @ point
        chance = case.astype(np.float64)  # as it stays in a set with no control
        self.value = 0.0
        self.information = np.zeros((len(point), len(point)))
        for batch in model.batches:
            found = subsets(
                predictor=np.where(batch.present, batch.sign * predictor[batch.rows], NEVER),
                case=batch.chosen,
                covariates=model.covariates[batch.rows],  # their sign changes no variance
            )
            self.value += found.log_likelihood
            self.information += found.information
            of_case = np.where(batch.sign > 0, found.chance, 1 - found.chance)
            chance[batch.rows[batch.present]] = of_case[batch.present]
        self.gradient = (case - chance) @ model.covariates
        self.relative_hazard = chance
        self.mean = _centres(model, chance)
        self.hazard = np.ones(len(model.step_time))
        self.cumulative_hazard = self.integrals(self.hazard[:, None])

    def timed_information(self, multiplier: Floats) -> Floats:
        """The information times the multiplier of the one time that all the sets share."""
        return np.asarray(multiplier[0] * self.information)


def _centres(model: ConditionalLikelihood, chance: Floats) -> Floats:
    """E for each step: (steps, terms).

    Members weigh π beside one case, as in the Cox model. Beside several they weigh π(1 − π), as in
    a logistic model with an intercept for the set, which a large set approaches.
    """
    step, steps = model.member_step, len(model.step_time)
    own = chance[model.members]
    several = model.tied[model.step_time][step] > 1
    weights = np.where(several, own * np.maximum(1 - own, 0), own)
    totals = group_sums(weights, step, steps)
    sums = group_sums(model.covariates[model.members] * weights[:, None], step, steps)
    return sums / np.where(totals > 0, totals, 1)[:, None]
