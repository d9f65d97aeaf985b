"""The part of a bundle that says what was analysed: the config's keys, and the models' factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.meaning import formula_of, marker_formula, modifiers
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.terms import Formula, timed_terms
from casecohort_lib.study.terms import (
    Given,
    InSubgroup,
    Modified,
    OfCause,
    OfMarker,
    Term,
    WholeTerm,
)

MODEL_KEYS = (
    "time", "entry", "origin", "status", "event", "formula", "categorical", "baseline_strata",
    "ties", "estimator", "subset", "confidence", "pooling", "follow_up", "periods", "scan",
)  # fmt: skip
ASKED_KEYS = ("risk", "performance", "contrasts", "subgroups", "competing", "reference")
DESIGN_KEYS = (
    "subcohort", "strata", "sampling", "weights", "missing", "calibration", "sampled",
    "also_sampled", "nested", "imputations",
)  # fmt: skip
"""If sites differ in one of these, no one account of the design is true of them all."""

DETAIL_KEYS = ("sets", "episodes", "seed")
"""Sites may differ in these, and still share a design."""

SHOWN_KEYS = ("labels", "figures")
SHARED_KEYS = (*MODEL_KEYS, *ASKED_KEYS, *DESIGN_KEYS, *DETAIL_KEYS, *SHOWN_KEYS, "by")
"""The config's keys that travel."""
LOCAL_KEYS = ("data", "id", "cohort_size", "sampling_fraction", "describe", "incidence")
"""The others: paths, and whatever holds or gives exact counts or people's own values."""


class Shared(BaseModel):
    """A part of a bundle. It comes from outside, so no field is converted and none is ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class SharedFactor(Shared):
    """A model's factor without what it learned: knots and bounds are people's own values."""

    levels: Annotated[list[str], Field(min_length=1)] | None  # the reference first
    suffixes: list[str]


Factors: TypeAlias = dict[str, SharedFactor]


class SharedModel(Shared):
    """What it takes to build an analysis's models again, away from the data."""

    settings: dict[str, Any]
    factors: Factors
    causes: dict[str, Factors]  # those with a formula of their own


def settings_from(keys: Mapping[str, Any], name: str = "") -> Settings:
    """The settings of a bundle's keys. `episodes` needs an `id`, which does not travel."""
    return resolve(name, {**keys, "id": "id"} if keys.get("episodes") else keys, set(), None)


def _model(formula: Formula, shared: Factors) -> Model:
    if set(formula.texts) != set(shared):
        raise ValueError("the factors are not those of the formula")
    factors = {
        name: Factor(formula.texts[name], states={}, levels=each.levels, suffixes=each.suffixes)
        for name, each in shared.items()
    }
    blocks = formula.scoped({name for name in factors if factors[name].levels})
    owners = [
        next(":".join(term) for term in formula.terms if set(dict(block)) <= set(term))
        for block in blocks
    ]
    return Model(factors, blocks, owners).checked("formula")


@dataclass(frozen=True)
class Models:
    """An analysis's models as a bundle has them, without the levels whose names stay at the site.

    In a scan, `outcome` is the model of the adjusters.
    """

    settings: Settings
    outcome: Model
    causes: dict[str, Model]

    @classmethod
    def of(cls, shared: SharedModel) -> Self:
        """Raises ValueError if the keys are at fault, or the factors are not their formulas'."""
        if not set(shared.settings) <= set(SHARED_KEYS):
            raise ValueError("the settings hold a key that does not travel")
        settings = settings_from(shared.settings)
        formula, periods = formula_of(settings), settings.terms.periods

        def built(own_formula: Formula, factors: Factors) -> Model:
            model = _model(own_formula, factors)
            if periods is None or settings.scan:
                return model
            return model.in_periods(timed_terms(formula, periods.terms), periods.cuts)

        outcome, causes = built(formula, shared.factors), {}
        for name, cause in settings.further.competing.items():
            factors = shared.causes.get(name, {} if cause.formula else shared.factors)
            causes[name] = built(formula_of(settings, name), factors)
        return cls(settings, outcome, causes)

    @property
    def every(self) -> list[Model]:
        """The outcome's, and then each cause's."""
        return [self.outcome, *self.causes.values()]

    def has(self, term: Term) -> bool:
        """Whether every factor, level, period, modifier and cause that the term names is known."""
        match term:
            case Coefficient():
                return term in self._effects
            case WholeTerm(factors):
                return bool(factors) and set(factors) <= set(self.outcome.own_factors)
            case Modified(whole, modifier):
                return self.has(whole) and modifier in (*self._modifiers, *self.outcome.own_factors)
            case InSubgroup(effect, modifier, _):
                return self.has(effect) and modifier in self._modifiers
            case OfCause():
                return term in self._of_causes
            case Given(_, period):
                return period in self._periods
            case OfMarker():
                return False  # a scan's rows travel apart
        return True

    def has_family(self, family: Coefficient) -> bool:
        """The same for a scan's term with `exposure` in it, whose levels are the marker's own."""
        factors = {part.factor for part in family.parts}
        known = marker_formula(self.settings).texts
        return bool(factors) and factors <= set(known) and family.period in self._periods

    @cached_property
    def _modifiers(self) -> list[str]:
        return list(modifiers(self.settings))

    @cached_property
    def _periods(self) -> list[int | None]:
        periods = self.settings.terms.periods
        return [None] if periods is None else [None, *range(1, len(periods.cuts) + 2)]

    @cached_property
    def _effects(self) -> set[Coefficient]:
        """The outcome's columns, and a trend over each factor, in one period or in all."""
        model = self.outcome
        trends = [Coefficient((Part(name),)) for name in model.own_factors]
        in_periods = [replace(each, period=period) for each in trends for period in self._periods]
        return {*model.coefficients(), *model.in_each_period(), *in_periods}

    @cached_property
    def _of_causes(self) -> set[OfCause]:
        return {
            OfCause(name, effect)
            for name, model in self.causes.items()
            for effect in model.coefficients()
        }
