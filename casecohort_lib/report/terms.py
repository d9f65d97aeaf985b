"""Readers' names for the terms of estimates and tests, and the increments that they are for."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from casecohort_lib.config.settings import Settings
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.report.numbers import apart, stated
from casecohort_lib.report.wording import (
    Wording,
    between,
    capital,
    column_of,
    expression_of,
    is_flag,
)
from casecohort_lib.study.flow import FlowAbout

_IN_PERIOD = re.compile(r"(.*):period\[(\d+)\]", re.DOTALL)
_MODIFIED = re.compile(r"(.*?) \| (.+?\)|[^=]+)=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Named:
    base: str  # which needs no heading: 'Stage: II vs I'
    owner: str = ""  # its term in the formula
    heading: str = ""  # over that term's rows: 'Stage'
    row: str = ""  # under the heading: 'II'
    level: str = ""  # as the table `levels` has it
    reference: tuple[str, str] | None = None  # the `level` and `row` that it is compared with
    period: str = ""
    scale: float = 1  # by which the log ratio is multiplied
    basis: bool = False  # one of a spline's columns, which means nothing alone

    @property
    def full(self) -> str:
        return ", ".join(filter(None, [self.base, self.period]))


class TermNames:
    """Pooled bundles may have no model. Then the labels of `coefficients` serve."""

    def __init__(
        self,
        settings: Settings,
        about: FlowAbout,
        words: Wording,
        coefficients: Iterable[Mapping[str, Any]],
    ) -> None:
        self._settings, self._words, self._mask = settings, words, about.private.text
        self.sds: dict[str, float] = {}  # by factor, where ratios are shown for one
        self.scaled: set[str] = set()  # the factors to which a `per` was applied
        self._spreads: dict[str, list[float]] = {}
        self._own: dict[str, Named] = {}
        self._factors: dict[str, list[str]] = {}
        for row in coefficients:
            self._own[row["term"]] = Named(row["label"], row["term"], row["label"])
            if row.get("sd", math.nan) > 0:
                self._spreads.setdefault(self._split(row["term"])[0], []).append(row["sd"])
        if about.model and not settings.scan:
            self._own |= self._of_model(about.model)
        self._causes = {name: self._of_model(model) for name, model in about.causes.items()}
        self._headings = {each.owner: each.heading for each in self._own.values()}
        self._bases = {self._split(term)[0]: each.base for term, each in self._own.items()}

    def __getitem__(self, term: str) -> Named:
        return self._own.get(term) or Named(term, term, term)

    def _split(self, term: str) -> tuple[str, str]:
        """Its period apart."""
        periods, found = self._settings.terms.periods, _IN_PERIOD.fullmatch(term)
        if periods is None or found is None:
            return term, ""
        return found[1], self._words.period(periods.cuts, int(found[2]) - 1)

    def _number(self, name: str, factor: Factor | None = None) -> tuple[str, float]:
        """A number's name with its increment. One SD of `x` serves `log(x)` too; 10 does not."""
        words = self._words
        given = words.given(name)
        columns = factor.expression.columns if factor else ()
        inner = words.given(columns[0]).per if len(columns) == 1 else None
        if "sd" in (given.per, given.per or inner) and name in self._spreads:
            self.sds[name] = fmean(self._spreads[name])
            self.scaled |= {name, column_of(name), *(() if given.per else columns)}
            return f"{words.name(name)}, per SD", self.sds[name]
        if isinstance(given.per, float):
            self.scaled |= {name, column_of(name)}
            if given.per != 1:
                per = f"{stated(given.per)} {given.unit or 'units'}"
                return f"{words.name(name)}, per {per}", given.per
        return words.with_unit(name), 1

    def _level(self, name: str, factor: Factor, level: str) -> str:
        shown = self._words.level(name, level)
        if factor.expression.function != "quantiles" or level not in factor.ranges:
            return shown
        low, high = map(apart(end for _, end in factor.ranges.values()), factor.ranges[level])
        return f"{shown} ({between(low, high)})"

    def _part(self, name: str, factor: Factor, at: int, reduced: bool) -> Named:
        words, levels = self._words, factor.levels
        if levels is None and factor.suffixes != [""]:
            heading = words.name(name)
            return Named(f"{heading}, spline term {at + 1}", name, heading, basis=True)
        if levels is None:
            if not is_flag(words.given(name)):
                heading, scale = self._number(name, factor)
                return Named(heading, name, heading, scale=scale)
            levels, at, reduced = ["0", "1"], 1, True
        first, own = (
            (words.masked(name, levels[i]), self._level(name, factor, levels[i])) for i in (0, at)
        )
        compared = " vs ".join(words.level(name, levels[i], False) for i in (at, 0)[: 1 + reduced])
        base, reference = f"{words.name(name)}: {compared}", first if reduced else None
        return Named(base, name, words.with_unit(name), own[1], own[0], reference)

    def _of_model(self, model: Model) -> dict[str, Named]:
        owners = {at: t for t, own in model.terms.items() for at in own} if model.owners else {}
        found = {}
        for at, (term, layout) in enumerate(zip(model.names(), model.layout, strict=True)):
            own = [each for each in layout if each[0] != "period" or not model.cuts]
            named, *others = parts = [
                self._part(n, model.factors[n], i, reduced) for n, i, reduced in own
            ]
            if others:
                named = Named(
                    " × ".join(part.base for part in parts),
                    ":".join(part.owner for part in parts),
                    " × ".join(part.heading for part in parts),
                    " × ".join(
                        capital(p.base.removeprefix(f"{self._words.name(p.owner)}: "))
                        for p in parts
                        if p.row
                    ),
                    scale=math.prod(part.scale for part in parts),
                    basis=any(part.basis for part in parts),
                )
            owner, period = owners.get(at, named.owner), self._split(term)[1]
            self._factors[owner] = [part.owner for part in parts]
            found[self._mask(term)] = replace(named, owner=owner, period=period)
        return found

    def subgroup(self, term: str) -> tuple[Named, str, str]:
        """The effect, the modifier as the config spells it, and its level."""
        wanted = self._settings.further.subgroups
        for modifier in wanted.by if wanted else ():
            effect, found, level = term.partition(f" | {modifier}=")
            if found:
                return self[effect], modifier, level
        if parts := _MODIFIED.fullmatch(term):
            return self[parts[1]], parts[2], parts[3]
        return self[term], "", ""

    def cause(self, term: str) -> tuple[str, Named]:
        """The competing cause as the config names it, and the effect."""
        known = (name for name in self._settings.further.competing if term.startswith(f"{name}/"))
        name = max(known, key=len, default=term.partition("/")[0])
        own = term.removeprefix(f"{name}/")
        return name, self._causes.get(name, {}).get(own) or self[own]

    def ratio(self, quantity: str, term: str) -> Named:
        """Of any log ratio, with a `base` that says which kind it is."""
        words = self._words
        if quantity == "subgroup_log_hr":
            named, modifier, level = self.subgroup(term)
            shown = words.level(modifier, level, False)
            return replace(named, base=f"{named.base} ({words.name(modifier)}: {shown})")
        if quantity == "competing_log_hr":
            cause, named = self.cause(term)
            return replace(named, base=f"{words.own(cause)}: {named.base}")
        if quantity == "log_hr":
            return self[term]
        name, period = self._split(term)
        if quantity == "log_contrast":
            return Named(words.own(name), period=period)
        heading, scale = self._number(name)
        return Named(f"{heading}, trend over groups", period=period, scale=scale)

    def said(self, owner: str) -> str:
        """A term of the formula, in a sentence."""
        return " × ".join(map(self._words.said, self._factors.get(owner, [owner])))

    def curve(self, term: str) -> tuple[str, str]:
        """A spline's column, and its period."""
        return self._split(term)

    def with_column(self, column: str) -> dict[str, list[str]]:
        """The formula's terms with a factor of this column alone, each with its other factors."""

        def is_own(factor: str) -> bool:
            found = expression_of(factor)
            return found is not None and found.columns == (column,)

        return {
            owner: [each for each in factors if not is_own(each)]
            for owner, factors in self._factors.items()
            if any(map(is_own, factors))
        }

    def test(self, kind: str, term: str) -> str:
        if kind == "interaction":
            effect, _, modifier = term.partition(" | ")
            return f"{self._headings.get(effect, effect)} × {self._words.name(modifier)}"
        if kind == "outcomes":
            return self[term].full
        return (self._bases if kind == "periods" else self._headings).get(term, term)
