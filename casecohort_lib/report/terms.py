"""Readers' names for the terms of estimates and tests, and the increments that they are for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from casecohort_lib.config.settings import Settings
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.report.events import EventNames
from casecohort_lib.report.factors import column_of, expression_of
from casecohort_lib.report.numbers import apart, stated
from casecohort_lib.report.phrases import between, capital, parted
from casecohort_lib.report.wording import Wording, is_flag
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.quantity_table import Quantity
from casecohort_lib.study.terms import (
    Baseline,
    Compared,
    Given,
    InLevel,
    InSubgroup,
    Judged,
    Modified,
    OfCause,
    OfMarker,
    Term,
    WholeTerm,
)

_NO_OWNER = WholeTerm(())


@dataclass(frozen=True)
class Named:
    """What readers call one estimate, and where it stands in a table of ratios."""

    base: str  # a name that needs no heading: 'Stage: II vs I'
    owner: WholeTerm = _NO_OWNER  # its term in the formula
    heading: str = ""  # over that term's rows: 'Stage'
    row: str = ""  # under the heading: 'II'
    level: str = ""  # as the table `levels` has it
    compared: str = ""  # 'II vs I'
    reference: tuple[str, str] | None = None  # the `level` and `row` that it is compared with
    period: str = ""
    scale: float = 1  # by which the log ratio is multiplied
    basis: bool = False  # one of a spline's columns, which means nothing alone

    @property
    def full(self) -> str:
        """The name with its period."""
        return parted(self.base, self.period)


class TermNames:
    """Names the terms of one analysis. `names[coefficient]` gives one of the model's own."""

    def __init__(
        self,
        settings: Settings,
        about: FlowAbout,
        words: Wording,
        events: EventNames,
        coefficients: Sequence[Mapping[str, Any]],
        trends: Iterable[Coefficient],
    ) -> None:
        """`coefficients` are the rows of that table, and `trends` the terms that have a trend."""
        self._settings = settings
        self._words = words
        self._events = events
        self._groupings = about.groupings
        self.sds: dict[str, float] = {}  # by factor, where ratios are shown for one
        self.scaled: set[str] = set()  # the factors to which a `per` was applied
        self._spreads: dict[str, list[float]] = {}  # by factor, its SD in each group
        for row in coefficients:
            if row.get("sd", math.nan) > 0:
                self._spreads.setdefault(row["term"].parts[0].factor, []).append(row["sd"])

        # Pooled bundles may have no model. Then the labels of `coefficients` serve.
        self._own = {row["term"]: _as_labelled(row["term"], row["label"]) for row in coefficients}
        if about.model and not settings.scan:
            self._own |= self._of_model(about.model)
        self._causes = {name: self._of_model(model) for name, model in about.causes.items()}
        self._trends = {term: self._trend(term) for term in trends}
        self._headings = {each.owner: each.heading for each in self._own.values()}
        self._bases = {term.in_any_period: each.base for term, each in self._own.items()}

    def __getitem__(self, term: Coefficient) -> Named:
        return self._own.get(term) or _as_labelled(term, str(term))

    def of_cause(self, term: OfCause) -> Named:
        """The effect on a competing cause, without the cause's name."""
        return self._causes.get(term.cause, {}).get(term.effect) or self[term.effect]

    def of_estimate(self, quantity: Quantity, term: Term) -> Named:
        """Of any estimate. A ratio's name says which kind of ratio it is."""
        match quantity.name, term:
            case "log_hr", Coefficient() as coefficient:
                return self[coefficient]
            case "trend_log_hr", Coefficient() as coefficient:
                return self._trends.get(coefficient) or self._trend(coefficient)
            case "subgroup_log_hr", InSubgroup() as in_subgroup:
                return self._in_subgroup(in_subgroup)
            case "competing_log_hr", OfCause() as of_cause:
                return self._with_cause(of_cause)
            case "log_contrast", Given(name, period):
                return Named(self._words.own(name), period=self.period(period))
        if quantity.section == "ratios" and not isinstance(term, OfMarker):
            return Named(f"{self.label(term)}, {quantity.words}")
        return Named(self.label(term))

    def label(self, term: Term) -> str:
        """What any term is about, for a number that is shown as it was estimated."""
        words = self._words
        match term:
            case Given(name, period):
                return parted(words.own(name), self.period(period))
            case Compared(first, second):
                return f"{words.own(first)} vs {words.own_unquoted(second)}"
            case InLevel():
                return f"{words.name(term.factor)}: {self.in_level(term, start=False)}"
            case Baseline(stratum):
                return words.stratum(self._settings.terms.baseline_strata, stratum)
            case Judged():
                return self._judged(term)
            case OfMarker(marker, effect):
                parts = tuple(self._with_marker_name(part, marker) for part in effect.parts)
                return str(replace(effect, parts=parts))
            case WholeTerm():
                return self._headings.get(term, str(term))
            case Modified(whole, modifier):
                return f"{self.label(whole)} × {words.name(modifier)}"
            case InSubgroup():
                named = self._in_subgroup(term)
            case OfCause():
                named = self._with_cause(term)
            case Coefficient():
                named = self[term]
        # A name such as 'Age, per 10 years' would be false of a number that was not scaled.
        return named.full if named.scale == 1 else str(term)

    def in_level(self, term: InLevel, start: bool = True) -> str:
        """The level alone and, for a quantile, its range. `start` is as in `Wording.level`."""
        grouping = self._groupings.get(term.factor)
        limits = _range_of_quantile(grouping, term.level) if grouping else ""
        return self._words.level(term.factor, term.level, start) + limits

    def of_test(self, term: Term) -> str:
        """What a test is about. That of equal periods has a coefficient without its period."""
        if not isinstance(term, Coefficient):
            return self.label(term)
        if term in self._own:
            return self._own[term].full
        return self._bases.get(term, str(term))

    def said(self, term: WholeTerm) -> str:
        """A term of the formula, in a sentence."""
        return " × ".join(map(self._words.said, term.factors))

    def period(self, number: int | None) -> str:
        """A period of time, counted from 1. Empty for None."""
        periods = self._settings.terms.periods
        if periods is None or number is None:
            return ""
        return self._words.period(periods.cuts, number - 1)

    def with_column(self, column: str) -> dict[WholeTerm, list[str]]:
        """The formula's terms with a factor of this column alone, each with its other factors."""

        def is_own(factor: str) -> bool:
            found = expression_of(factor)
            return found is not None and found.columns == (column,)

        return {
            owner: [factor for factor in owner.factors if not is_own(factor)]
            for owner in self._headings
            if any(map(is_own, owner.factors))
        }

    def _in_subgroup(self, term: InSubgroup) -> Named:
        named = self[term.effect]
        level = self._words.level(term.modifier, term.level, start=False)
        return replace(named, base=f"{named.base} ({self._words.name(term.modifier)}: {level})")

    def _with_cause(self, term: OfCause) -> Named:
        named = self.of_cause(term)
        return replace(named, base=f"{self._events.cause_name(term.cause)}: {named.base}")

    def _trend(self, term: Coefficient) -> Named:
        heading, scale = self._number(term.parts[0].factor)
        return Named(f"{heading}, trend over groups", period=self.period(term.period), scale=scale)

    def _judged(self, term: Judged) -> str:
        if term.what == "model":
            return "The model"
        if term.what == "gain":
            return "The model over the comparator"
        performance = self._settings.further.performance
        against = performance.against if performance else None
        if against is None:
            return "Comparator: the other model"
        if against.column:
            return f"Comparator: {self._words.said(against.column)}"
        return f"Comparator: ‘{against.formula}’"

    def _with_marker_name(self, part: Part, marker: str) -> Part:
        """The part with the marker's label in place of its column, also inside a transform."""
        name = self._words.name(marker)
        if part.factor == marker:
            return replace(part, factor=name)
        expression = None if name == marker else expression_of(part.factor)
        if expression is None or marker not in expression.columns:
            return part
        return replace(part, factor=expression.name({marker: name}).replace(f"`{name}`", name))

    def _of_model(self, model: Model) -> dict[Coefficient, Named]:
        owners = {
            column: WholeTerm(tuple(model.factors_of(term)))
            for term in model.owners
            for column in model.terms[term]
        }
        found = {}
        for column, term in enumerate(model.coefficients()):
            parts = [self._part(part, model.factors[part.factor]) for part in term.parts]
            named = parts[0] if len(parts) == 1 else _product(parts)
            owner = owners.get(column) or WholeTerm(tuple(part.factor for part in term.parts))
            found[term] = replace(named, owner=owner, period=self.period(term.period))
        return found

    def _part(self, part: Part, factor: Factor) -> Named:
        """One factor's share in a coefficient."""
        words = self._words
        name = part.factor
        if factor.levels is not None and part.level is not None:
            return self._of_level(name, factor, part.level, factor.levels[0], part.reduced)
        if factor.suffixes != [""]:
            number = factor.suffixes.index(part.suffix) + 1
            heading = words.name(name)
            return Named(f"{heading}, spline term {number}", heading=heading, basis=True)
        if is_flag(words.given(name)):
            return self._of_level(name, factor, "1", "0", reduced=True)
        heading, scale = self._number(name, factor)
        return Named(heading, heading=heading, scale=scale)

    def _of_level(self, name: str, factor: Factor, level: str, first: str, reduced: bool) -> Named:
        """A level of a category. If it is `reduced`, it is compared with the first."""
        words = self._words
        compared = words.level(name, level, start=False)
        if reduced:
            compared += f" vs {words.level(name, first, start=False)}"
        return Named(
            base=f"{words.name(name)}: {compared}",
            heading=words.with_unit(name),
            row=self._level_row(name, factor, level),
            level=level,
            compared=compared,
            reference=(first, self._level_row(name, factor, first)) if reduced else None,
        )

    def _level_row(self, name: str, factor: Factor, level: str) -> str:
        """The level's name and, for a quantile, its range."""
        return self._words.level(name, level) + _range_of_quantile(factor, level)

    def _number(self, name: str, factor: Factor | None = None) -> tuple[str, float]:
        """A number's name with its increment, and the increment. Notes it in `sds` and `scaled`.

        One SD of `x` serves `log(x)` too, but an increment of 10 does not.
        """
        words = self._words
        given = words.given(name)
        columns = factor.expression.columns if factor else ()
        inherits_sd = not given.per and len(columns) == 1 and words.given(columns[0]).per == "sd"
        if (given.per == "sd" or inherits_sd) and name in self._spreads:
            self.sds[name] = fmean(self._spreads[name])
            self.scaled |= {name, column_of(name)}
            if inherits_sd:
                self.scaled.add(columns[0])
            return f"{words.name(name)}, per SD", self.sds[name]
        if isinstance(given.per, float):
            self.scaled |= {name, column_of(name)}
            if given.per != 1:
                per = f"{stated(given.per)} {given.unit or 'units'}"
                return f"{words.name(name)}, per {per}", given.per
        return words.with_unit(name), 1


def _as_labelled(term: Coefficient, label: str) -> Named:
    """A coefficient whose model is not known. It counts as a term of its own."""
    owner = WholeTerm(tuple(map(str, term.parts))) if term.period is None else _NO_OWNER
    return Named(label, owner=owner, heading=label)


def _product(parts: Sequence[Named]) -> Named:
    """A coefficient of an interaction, from its factors' shares."""
    return Named(
        base=" × ".join(part.base for part in parts),
        heading=" × ".join(part.heading for part in parts),
        row=" × ".join(capital(part.compared) for part in parts if part.compared),
        scale=math.prod(part.scale for part in parts),
        basis=any(part.basis for part in parts),
    )


def _range_of_quantile(factor: Factor, level: str) -> str:
    """' (>0.84 to 1.64)' for a group of `quantiles`, and nothing for any other level."""
    if factor.expression.function != "quantiles" or level not in factor.ranges:
        return ""
    show = apart(end for _, end in factor.ranges.values())
    low, high = factor.ranges[level]
    return f" ({between(show(low), show(high))})"
