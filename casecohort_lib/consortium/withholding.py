"""Which of a unit's estimates and tests rest on too few people or events to leave a site.

Events are counted in a unit, period, subgroup, cause or interval, and never in a level of an
exposure: leaving out the sites with few exposed cases would bias the pool.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.head_counts import HeadCounter
from casecohort_lib.consortium.interval_rule import IntervalRule
from casecohort_lib.consortium.shared_model import Models
from casecohort_lib.errors import Findings
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.model import Model
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.people import from_profiles, model_columns
from casecohort_lib.study.quantities.contrasts import contrast_directions
from casecohort_lib.study.quantities.subgroups import subgroup_term
from casecohort_lib.study.quantity_table import Withheld
from casecohort_lib.study.terms import (
    Baseline,
    Compared,
    Given,
    InLevel,
    InSubgroup,
    Judged,
    Modified,
    OfCause,
    Term,
    WholeTerm,
)

Verdicts = Iterator[tuple[Term, bool]]
"""Terms, each with whether it rests on enough people and events."""


class Withholding:
    """The rules for one unit. What rests on fewer than `FEWEST` people or events is 'thin'."""

    def __init__(
        self, cohort: Cohort, settings: Settings, shared: Models, intervals: IntervalRule
    ) -> None:
        self._intervals = intervals
        self._cohort = cohort
        self._settings = settings
        self._shared = shared
        self._counter = HeadCounter(cohort)
        self._case = cohort.sample.rows.follow_up.case
        self._thin = self._thin_columns(cohort.model, self._case, self._counter)
        self._events: dict[tuple[float, float], Ints] = {}

    def allows(self, rule: Withheld, term: Term, start: float, end: float) -> bool:
        """Whether an estimate may leave, under its quantity's rule.

        `start` and `end` are its interval. If they are NaN, it rests on all of follow-up.
        """
        if rule == "always" or (rule == "few_events_of_any_cause" and self._has_thin_cause):
            return False
        if rule == "few_people" and term in self._ratios:
            return self._ratios[term]
        if math.isnan(start):
            return self._has_enough_events(term, -math.inf, math.inf)
        with_causes = rule == "few_events_of_any_cause"
        return self._has_enough_events(term, start, end) and all(
            self._intervals.allows((start, end), stratum, with_causes)
            for stratum in self._single_strata(term)
        )

    def _single_strata(self, term: Term) -> list[int | None]:
        """The baseline stratum of each hazard behind the term. None stands for all of them."""
        match term:
            case Baseline(stratum):
                return [self._cohort.baseline_names.index(stratum)]
            case Given(name) if name in self._settings.risk.profiles:
                return [*self._strata_of_profiles[name]]
            case Compared(first, second):
                return self._single_strata(Given(first)) + self._single_strata(Given(second))
        return [None]

    def allows_test(self, test: str, term: Term) -> bool:
        """A test travels only if all that it compares does."""
        model = self._cohort.model
        match term:
            case Coefficient() if test == "outcomes":
                effects = model.coefficients()
                tested = model.columns_containing(effects.index(term))
                return all(self._ratios[effects[at]] for at in tested) and not self._has_thin_cause
            case Modified() if term.modifier in self._thin_modifiers:
                return False
            case WholeTerm(factors):
                for name in model.terms:
                    if tuple(model.factors_of(name)) == factors:
                        return not self._thin[model.with_interactions(name)].any()
        return not self._thin.any()

    def _thin_columns(self, model: Model, event: Bools, counter: HeadCounter) -> Bools:
        """Mark the model's columns with few events, few people in a level, or few who differ."""
        if counter.among(event) < FEWEST:
            return np.ones(len(model.layout), dtype=bool)
        counts = {name: counter.of_factor(f) for name, f in model.own_factors.items() if f.levels}
        if model.cuts:
            counts["period"] = counter.in_periods(model.cuts, event)

        def is_small(factor: str, level: int, against_reference: bool) -> bool:
            if factor not in counts:
                return False
            small_reference = against_reference and 0 < counts[factor][0] < FEWEST
            return bool(counts[factor][level] < FEWEST or small_reference)

        matrix = self._cohort.sample.matrix(model)
        unusual = matrix != counter.usual(matrix)
        thin = [
            counter.among(unusual[:, at]) < FEWEST or any(is_small(*part) for part in parts)
            for at, parts in enumerate(model.layout)
        ]
        return np.array(thin, dtype=bool)

    @property
    def _causes(self) -> Iterator[tuple[str, Model, Bools]]:
        """Each competing cause's name and model, and the sample's rows with its event."""
        cohort = self._cohort
        for name, model in zip(cohort.causes, cohort.models[1:], strict=True):
            yield name, model, cohort.sample.rows.timeline.events[name]

    @cached_property
    def _has_thin_cause(self) -> bool:
        """Among the people who have the columns of every cause, on whom absolute risks rest."""
        if not self._cohort.causes:
            return False
        counter = HeadCounter.having(self._cohort, model_columns(self._cohort))
        if counter.among(self._case) < FEWEST:
            return True
        return any(self._thin_columns(m, event, counter).any() for _, m, event in self._causes)

    @cached_property
    def _ratios(self) -> dict[Term, bool]:
        """Every term that can have a hazard ratio, with whether that may leave."""
        families = (
            self._coefficients(),
            self._of_causes(),
            self._contrasts(),
            self._trends(),
            self._subgroups(),
        )
        return {term: bool(enough) for family in families for term, enough in family}

    @cached_property
    def _thin_modifiers(self) -> set[str]:
        withheld = (term for term, enough in self._ratios.items() if not enough)
        return {term.modifier for term in withheld if isinstance(term, InSubgroup)}

    def _coefficients(self) -> Verdicts:
        for term, thin in zip(self._cohort.model.coefficients(), self._thin, strict=True):
            yield term, not thin and self._shared.has(term)

    def _of_causes(self) -> Verdicts:
        for name, model, event in self._causes:
            counter = HeadCounter.having(self._cohort, model.columns)
            thin_columns = self._thin_columns(model, event, counter)
            for effect, thin in zip(model.coefficients(), thin_columns, strict=True):
                term = OfCause(name, effect)
                yield term, not thin and self._shared.has(term)

    def _contrasts(self) -> Verdicts:
        for name, pair in self._settings.contrasts.items():
            on_thin = contrast_directions(self._cohort, name, pair, Findings())[:, self._thin]
            yield Given(name), not on_thin.any()
            for period, in_period in enumerate(on_thin, 1):
                yield Given(name, period), not in_period.any()

    def _trends(self) -> Verdicts:
        """With two groups a trend is their hazard ratio again, so two must be large enough."""
        model, counter = self._cohort.model, self._counter
        for name, factor in model.own_factors.items():
            if not factor.medians:
                continue
            has_groups = (counter.of_factor(factor) >= FEWEST).sum() > 1
            parts = (Part(name),)
            yield Coefficient(parts), has_groups and counter.among(self._case) >= FEWEST
            for period, events in enumerate(counter.in_periods(model.cuts, self._case), 1):
                yield Coefficient(parts, period), has_groups and events >= FEWEST

    def _subgroups(self) -> Verdicts:
        if (wanted := self._settings.further.subgroups) is None:
            return
        cohort, model = self._cohort, self._cohort.model
        effects = model.coefficients()
        columns = model.terms[subgroup_term(model, wanted.term)]
        for modifier in wanted.by:
            groups = cohort.grouping(modifier)
            needed = cohort.about.groupings[modifier].expression.needed_columns
            counter = HeadCounter.having(cohort, needed)
            for code, level in enumerate(groups.levels):
                inside = groups.codes == code
                if not counter.among(inside):
                    continue
                by_period = counter.in_periods(model.cuts, self._case & inside)
                for at in columns:
                    period = effects[at].period
                    events = by_period.sum() if period is None else by_period[period - 1]
                    values = cohort.covariates[:, at]
                    unusual = inside & (values != np.median(values[inside & counter.rows]))
                    enough = min(events, counter.among(unusual)) >= FEWEST and not self._thin[at]
                    yield InSubgroup(effects[at], modifier, level), enough

    def _has_enough_events(self, term: Term, start: float, end: float) -> bool:
        """In the interval, among the people whom the term is about."""
        events = self._events_by_stratum(start, end)
        match term:
            case Baseline(stratum):
                count = events[self._cohort.baseline_names.index(stratum)]
            case Judged():
                count = events.sum()
            case Given(name):
                count = events[self._strata_behind(name)].sum()
            case Compared(first, second):
                count = min(events[self._strata_behind(name)].sum() for name in (first, second))
            case InLevel(factor, level):
                groups = self._cohort.grouping(factor)
                inside = groups.codes == groups.levels.index(level)
                cases = self._cohort.sample.rows.follow_up.cases_between(start, end)
                count = self._counter.among(inside & cases)
            case WholeTerm() | Modified():
                count = events.sum() if self.allows_test("", term) else 0
            case _:
                count = events.sum() if self._ratios.get(term) else 0
        return bool(count >= FEWEST)

    def _events_by_stratum(self, start: float, end: float) -> Ints:
        """The cohort's events in the interval, in each baseline stratum."""
        if (start, end) not in self._events:
            rows = self._cohort.rows
            cases = rows.follow_up.cases_between(start, end) & rows.timeline.in_domain
            stratum = rows.follow_up.stratum
            codes = np.zeros(len(cases), dtype=np.intp) if stratum is None else stratum
            strata = len(self._cohort.baseline_names)
            self._events[start, end] = np.bincount(codes[cases], minlength=strata)
        return self._events[start, end]

    def _strata_behind(self, name: str) -> list[int]:
        """The baseline strata of something that the config names; none if it needs a thin term."""
        if name in self._strata_of_profiles:
            return self._strata_of_profiles[name]
        as_observed = self._settings.risk.standardize.get(name) == {}
        if self._thin.any() and not as_observed:
            return []
        return list(range(len(self._cohort.baseline_names)))

    @cached_property
    def _strata_of_profiles(self) -> dict[str, list[int]]:
        """A profile needs a thin term only if its value there is not the usual one."""
        cohort, profiles = self._cohort, self._settings.risk.profiles
        people = from_profiles(profiles, cohort, Findings())
        unusual = people.covariates[0] != self._counter.usual(cohort.covariates)
        return {
            name: [] if unusual[:, at, self._thin].any() else [int(people.stratum[at])]
            for at, name in enumerate(profiles)
        }
