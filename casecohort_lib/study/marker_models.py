"""The model of each marker of a scan, learned as its single analysis learns it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Terms
from casecohort_lib.data.values.variables import end_to_end
from casecohort_lib.errors import EstimationError, Findings
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.formula.learning import Learner, Population
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.terms import Formula, parse_formula, timed_terms
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.intake.slips import check_codes
from casecohort_lib.study.population import population_of
from casecohort_lib.study.terms import OfMarker


@dataclass(frozen=True)
class MarkerModel:
    """A scan's model with a marker as `exposure`, and what the scan reports of it."""

    model: Model

    @cached_property
    def families(self) -> list[Coefficient]:
        """Each column, before the marker's name is put in."""
        return self.model.coefficients()

    @cached_property
    def _with_marker(self) -> dict[str, Factor]:
        factors = sorted(self.model.factors.items())
        return {name: each for name, each in factors if EXPOSURE in each.expression.columns}

    @cached_property
    def wanted(self) -> list[int]:
        """The positions of the columns with the marker in them."""
        return self.model.involving(self._with_marker)

    def terms(self, marker: str) -> list[OfMarker]:
        """Each column, with this marker's name put in."""
        effects = list(self.families)
        for at in self.wanted:
            effects[at] = self.model.coefficient(at, {EXPOSURE: marker})
        return [OfMarker(marker, each) for each in effects]

    @cached_property
    def reference(self) -> str:
        """The first level of each category that is made of the marker."""
        return "/".join(each.levels[0] for each in self._with_marker.values() if each.levels)

    @cached_property
    def numbers(self) -> list[Factor | None]:
        """For each wanted column, the factor through which it has the marker, if one number."""
        found: list[Factor | None] = []
        for at in self.wanted:
            names = [name for name, _, _ in self.model.layout[at] if name in self._with_marker]
            factor = self._with_marker[names[0]]
            found.append(factor if len(names) == 1 and factor.suffixes == [""] else None)
        return found


@dataclass
class MarkerModels:
    """Knots and cuts come from all who have the marker, in every group and imputed copy.

    Levels are a group's own. `every_part` gives the cohorts of all groups and copies with the
    marker at some position; it is None without `by`.
    """

    terms: Terms
    adjusters: Model
    every_part: Callable[[int], list[Cohort]] | None
    _last: MarkerModel | None = None  # most markers have the same
    _shared: dict[int, dict[str, Factor]] = field(default_factory=dict)

    @cached_property
    def _formula(self) -> Formula:
        return parse_formula(self.terms.formula, "formula")

    @cached_property
    def _plain(self) -> dict[str, Factor]:
        """The adjusters that learn nothing from the data."""
        factors = self.adjusters.own_factors
        return {name: f for name, f in factors.items() if f.levels is None and not f.states}

    @cached_property
    def _columns(self) -> list[str]:
        """Those of the other factors."""
        others = (each for name, each in self._formula.factors.items() if name not in self._plain)
        return list(dict.fromkeys(column for each in others for column in each.columns))

    def model(
        self, at: int, name: str, copies: Sequence[Cohort], findings: Findings
    ) -> MarkerModel:
        """For the marker at this position, in one group's copies. Raises what is wrong with it."""
        if not copies[0].sample.analysed.any():
            raise EstimationError("Nobody in the sample has a value.")
        learner = self._learner(name, copies, findings)
        check_codes(repr(name), learner.variables[EXPOSURE], findings)
        states = {key: factor.states for key, factor in self._of_all_groups(at, name).items()}
        factors = replace(learner, states=states).factors(self._formula, "formula", self._plain)
        if self._last is None or factors != self._last.model.own_factors:
            model = learner.assembled(self._formula, factors, "formula")
            findings.raise_problems()
            if periods := self.terms.periods:
                model = model.in_periods(timed_terms(self._formula, periods.terms), periods.cuts)
            self._last = MarkerModel(model)
        findings.raise_problems()
        return self._last

    def _of_all_groups(self, at: int, name: str) -> dict[str, Factor]:
        """Nothing, unless there are groups and the adjusters have knots, cuts or centres."""
        if self.every_part is None or not any(f.states for f in self.adjusters.factors.values()):
            return {}
        if at not in self._shared:
            learner = self._learner(name, self.every_part(at), Findings())
            self._shared[at] = learner.factors(self._formula, "formula", self._plain)
        return self._shared[at]

    def _learner(self, name: str, cohorts: Sequence[Cohort], findings: Findings) -> Learner:
        """Over the analysed rows of all these cohorts, end to end."""
        samples = [cohort.sample for cohort in cohorts]
        variables = {
            column: end_to_end([s.rows.variables[column][s.analysed_rows] for s in samples])
            for column in self._columns
        }
        person = None
        if samples[0].rows.episodes.person is not None:
            parts, start = [], 0
            for sample in samples:
                numbers = start + np.arange(len(sample.people))
                parts.append(sample.rows.episodes.spread(numbers)[sample.analysed_rows])
                start += len(sample.people)
            person = np.concatenate(parts)
        return Learner(
            variables, findings, lambda *_: name, lambda: self._population(cohorts), person
        )

    def _population(self, cohorts: Sequence[Cohort]) -> Population:
        parts = list(map(population_of, cohorts))
        variables = {c: end_to_end([each.variables[c] for each in parts]) for c in self._columns}
        return Population(
            variables, lambda columns: np.concatenate([each.weights(columns) for each in parts])
        )
