"""Which of a unit's names, estimates and tests rest on too few people or events to leave a site.

Events are counted in a unit, period, subgroup, cause or interval, and never in a level of an
exposure: leaving out the sites with few exposed cases would bias the pool.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import TWINS
from casecohort_lib.study.people import from_profiles, model_columns
from casecohort_lib.study.privacy import FEWEST
from casecohort_lib.study.quantities.contrasts import contrast_directions
from casecohort_lib.study.quantities.subgroups import subgroup_term

_WITH_CAUSES = ("absolute_risk", "risk_difference", "risk_ratio", "attributable_fraction")
_LOGS = {twin: log for log, twin in TWINS.items()}


class Heads:
    """Counts people among the analysed rows: several rows, or matched sets, may be one person's."""

    def __init__(self, cohort: Cohort) -> None:
        self.cohort, self.rows = cohort, cohort.sample.analysed_rows
        self._people = person_codes(cohort)[cohort.sample.row_positions]

    @classmethod
    def having(cls, cohort: Cohort, columns: Sequence[str]) -> "Heads":
        """For a further estimate, which loses the people who lack its columns."""
        return cls(cohort.without(cohort.sample.lacking(columns)))

    def among(self, marks: Bools) -> int:
        """`marks` are over the sample's rows."""
        return int(np.count_nonzero(np.bincount(self._people[marks & self.rows])))

    def in_levels(self, groups: Category, marks: Bools | bool = True) -> Ints:
        return np.array(
            [self.among((groups.codes == at) & marks) for at in range(len(groups.levels))]
        )

    def of_factor(self, factor: Factor) -> Ints:
        groups = factor.value(self.cohort.sample.rows.variables)
        assert isinstance(groups, Category)
        return self.in_levels(groups)

    def in_periods(self, cuts: Sequence[float], case: Bools) -> Ints:
        exits = self.cohort.sample.rows.follow_up.exit
        codes = np.searchsorted(just_after(np.array(cuts, dtype=float)), exits)
        return np.array([self.among(case & (codes == at)) for at in range(len(cuts) + 1)])

    def usual(self, values: Floats) -> Floats:
        return np.asarray(np.median(values[self.rows], axis=0))


def person_codes(cohort: Cohort) -> Ints:
    """For each row."""
    if cohort.about.scheme == "sets":
        return np.asarray(cohort.people.ids.factorize()[0])
    return np.asarray(cohort.rows.episodes.spread(np.arange(len(cohort.people))))


class Withholding:
    """`models` are the bundle's, which lack the levels whose names stay at the site."""

    def __init__(self, cohort: Cohort, settings: Settings, models: Mapping[str, Model]) -> None:
        self._cohort, self._settings, self._heads = cohort, settings, Heads(cohort)
        self._models, self._case = models, cohort.sample.rows.follow_up.case
        self.thin = self._thin_terms(cohort.model, self._case, self._heads)
        self._thin_modifiers: set[str] = set()
        self._ratios = {
            "log_hr": self._sound(cohort.model, self.thin, ""),
            "log_contrast": self._contrasts(),
            "trend_log_hr": self._trends(),
            "subgroup_log_hr": self._subgroups(),
            "competing_log_hr": set(),
        }
        # Absolute risks rest on the people who have the columns of every cause.
        of_all_causes = Heads.having(cohort, model_columns(cohort))
        self._thin_cause = bool(cohort.causes) and of_all_causes.among(self._case) < FEWEST
        for name, model in zip(cohort.causes, cohort.models[1:], strict=True):
            event = cohort.sample.rows.timeline.events[name]
            thin = self._thin_terms(model, event, Heads.having(cohort, model.columns))
            self._thin_cause |= bool(self._thin_terms(model, event, of_all_causes).any())
            sound = self._sound(model, thin, name)
            self._ratios["competing_log_hr"] |= {f"{name}/{term}" for term in sound}

    def allows(self, quantity: str, term: str, start: float, end: float) -> bool:
        if (ratios := self._ratios.get(_LOGS.get(quantity, quantity))) is not None:
            return term in ratios
        if self._thin_cause and quantity in _WITH_CAUSES:
            return False
        events = self._events[start, end]
        if quantity == "cumulative_hazard":
            return bool(events[self._cohort.baseline_names.index(term)] >= FEWEST)
        if quantity.startswith("c_index"):
            return bool(events.sum() >= FEWEST)
        pairs = {f"{one} vs {other}": [one, other] for one, other in self._settings.risk.compare}
        names = [term] if quantity.endswith("_risk") else pairs[term]
        return all(events[self._strata[name]].sum() >= FEWEST for name in names)

    def allows_test(self, test: str, term: str) -> bool:
        """A test travels only if all that it compares does."""
        if test == "outcomes":
            model = self._cohort.model
            tested = model.columns_containing(model.names().index(term))
            sound = self._ratios["log_hr"].issuperset(model.names()[at] for at in tested)
            return sound and not self._thin_cause
        if test == "interaction" and term.endswith(tuple(self._thin_modifiers)):
            return False
        model = self._cohort.model
        if test == "periods" or term not in model.terms:
            return not self.thin.any()
        return not self.thin[model.with_interactions(term)].any()

    def _thin_terms(self, model: Model, case: Bools, heads: Heads) -> Bools:
        if heads.among(case) < FEWEST:
            return np.ones(len(model.layout), dtype=bool)
        people = {name: heads.of_factor(f) for name, f in model.own_factors.items() if f.levels}
        if model.cuts:
            people["period"] = heads.in_periods(model.cuts, case)
        matrix = self._cohort.sample.matrix(model)
        unusual = matrix != heads.usual(matrix)
        return np.array(
            [
                heads.among(unusual[:, column]) < FEWEST
                or any(
                    people[name][at] < FEWEST or (reduced and 0 < people[name][0] < FEWEST)
                    for name, at, reduced in term
                    if name in people
                )
                for column, term in enumerate(model.layout)
            ],
            dtype=bool,
        )

    def _sound(self, model: Model, thin: Bools, cause: str) -> set[str]:
        sound = {term for term, few in zip(model.names(), thin, strict=True) if not few}
        return sound & set(self._models[cause].names())

    def _contrasts(self) -> set[str]:
        sound = set()
        for name, pair in self._settings.contrasts.items():
            leaning = contrast_directions(self._cohort, name, pair, Findings())[:, self.thin]
            sound |= {name} if not leaning.any() else set()
            sound |= {f"{name}:period[{at}]" for at, own in enumerate(leaning, 1) if not own.any()}
        return sound

    def _in_periods(self, name: str, case: Bools) -> dict[str, bool]:
        """Whether a term has enough of these events: in all, and in each period."""
        counts = self._heads.in_periods(self._cohort.model.cuts, case)
        each = {f"{name}:period[{at}]": bool(n >= FEWEST) for at, n in enumerate(counts, 1)}
        return {name: self._heads.among(case) >= FEWEST, **each}

    def _trends(self) -> set[str]:
        """With two groups a trend is their hazard ratio again, so two must be large enough."""
        return {
            term
            for name, factor in self._cohort.model.own_factors.items()
            if factor.medians and (self._heads.of_factor(factor) >= FEWEST).sum() > 1
            for term, enough in self._in_periods(name, self._case).items()
            if enough
        }

    def _subgroups(self) -> set[str]:
        cohort, sound = self._cohort, set[str]()
        if (wanted := self._settings.further.subgroups) is None:
            return sound
        model = cohort.model
        names, columns = model.names(), model.terms[subgroup_term(model, wanted.term)]
        for modifier in wanted.by:
            groups = cohort.grouping(modifier)
            heads = Heads.having(cohort, cohort.about.groupings[modifier].expression.needed_columns)
            for at, level in enumerate(groups.levels):
                if not heads.among(inside := groups.codes == at):
                    continue
                events = heads.in_periods(model.cuts, self._case & inside)
                for column in columns:
                    period = [k for f, k, _ in model.layout[column] if f not in model.own_factors]
                    values = cohort.covariates[:, column]
                    unusual = inside & (values != np.median(values[inside & heads.rows]))
                    fewest = min(events[period or slice(None)].sum(), heads.among(unusual))
                    if fewest >= FEWEST and not self.thin[column]:
                        sound.add(f"{names[column]} | {modifier}={level}")
                    else:
                        self._thin_modifiers.add(f" | {modifier}")
        return sound

    @cached_property
    def _events(self) -> dict[tuple[float, float], Ints]:
        """In each interval, by baseline stratum."""
        cohort, found = self._cohort, {}
        follow_up = cohort.rows.follow_up
        case = follow_up.case & cohort.rows.timeline.in_domain
        stratum = np.zeros(len(case), int) if follow_up.stratum is None else follow_up.stratum
        for start, end in self._settings.risk.intervals:
            after, until = just_after(np.array([start, end]))
            inside = case & (follow_up.exit > after) & (follow_up.exit <= until)
            found[start, end] = np.bincount(stratum[inside], minlength=len(cohort.baseline_names))
        return found

    @cached_property
    def _strata(self) -> dict[str, list[int]]:
        """The baseline strata behind each named risk; none if it leans on a withheld term."""
        cohort, risk = self._cohort, self._settings.risk
        everywhere = list(range(len(cohort.baseline_names)))
        found = {
            name: [] if values and self.thin.any() else everywhere
            for name, values in risk.standardize.items()
        }
        people = from_profiles(risk.profiles, cohort, Findings())
        unusual = people.covariates[0] != self._heads.usual(cohort.covariates)
        for at, name in enumerate(risk.profiles):
            found[name] = [] if unusual[:, at, self.thin].any() else [int(people.stratum[at])]
        return found
