"""Reads the text that formats 1 and 2 kept for terms and cautions, and gives their records.

This is the one place where such text is parsed. Text that cannot be read raises ValueError.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import quoted
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import Formula, parse_formula
from casecohort_lib.study.cautions import WORDS, Caution, Reason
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

T = TypeVar("T")

_CARRIED = re.compile(r"one person carries (\d{1,3})% of the information")
_IN_PERIOD = re.compile(r"(.*):period\[(\d{1,4})\]", re.DOTALL)
_BASES = {"poly", "bs", "cr", "cs", "cc", "ns", "rcs"}  # their columns are numbered, as in '[2]'


@lru_cache(maxsize=1024)
def former_caution(text: str) -> Caution:
    """From its reasons' sentences, which stand between semicolons."""
    doubts = {words: doubt for doubt, words in WORDS.items() if doubt != "carried"}
    reasons = []
    for sentence in filter(None, text.split("; ")):
        if carried := _CARRIED.fullmatch(sentence):
            reasons.append(Reason("carried", percent=int(carried[1])))
        elif sentence in doubts:
            reasons.append(Reason(doubts[sentence]))
        else:
            raise ValueError(f"{quoted([sentence])} is not a known caution")
    return Caution(tuple(reasons))


def _by_text(records: Iterable[T]) -> dict[str, T]:
    return {str(record): record for record in records}


def _without_period(text: str) -> tuple[str, int | None]:
    found = _IN_PERIOD.fullmatch(text)
    return (found[1], int(found[2])) if found else (text, None)


def _unknown(text: str) -> ValueError:
    return ValueError(f"{quoted([text])} is not a term of the analysis")


@dataclass(frozen=True)
class FormerTerms:
    """The terms of one analysis. `causes` has the model of each competing cause."""

    settings: Settings
    model: Model
    causes: Mapping[str, Model]

    def of_estimate(self, quantity: str, text: str) -> Term:
        """The term of a row of `estimates`. These are all the quantities that the formats had."""
        found: Term | None = None
        match quantity:
            case "log_hr" | "hazard_ratio":
                found = self._coefficients.get(text)
            case "log_contrast" | "contrast":
                stated = text in self.settings.contrasts
                found = Given(text) if stated else Given(*_without_period(text))
            case "subgroup_log_hr" | "subgroup_hazard_ratio":
                found = self._in_subgroup(text)
            case "trend_log_hr" | "trend_hazard_ratio":
                factor, period = _without_period(text)
                found = Coefficient((Part(factor),), period)
            case "competing_log_hr" | "competing_hazard_ratio":
                found = self._of_causes.get(text)
            case "cumulative_hazard":
                found = Baseline(text)
            case "pure_risk" | "absolute_risk":
                found = Given(text)
            case "risk_difference" | "risk_ratio" | "attributable_fraction":
                pairs = self.settings.risk.compare
                found = _by_text(Compared(first, second) for first, second in pairs).get(text)
            case "c_index" | "c_index_gain":
                found = _by_text([Judged("model"), Judged("against"), Judged("gain")]).get(text)
            case "observed_risk" | "incidence_rate":
                found = self._in_level(text)
        if found is None:
            raise _unknown(text)
        return found

    def of_test(self, test: str, text: str) -> Term:
        """The term of a row of `tests`."""
        found: Term | None
        match test:
            case "outcomes":
                found = self._coefficients.get(text)
            case "periods":
                found = _by_text(self.model.in_each_period()).get(text)
            case "interaction":
                found = self._modified(text)
            case _:
                known = text in self.model.terms
                found = WholeTerm(tuple(self.model.factors_of(text))) if known else None
        if found is None:
            raise _unknown(text)
        return found

    def of_curve(self, text: str) -> Given:
        """A spline's column, and any period."""
        return Given(text) if text in self.model.columns else Given(*_without_period(text))

    def family(self, text: str) -> Coefficient:
        """A scan's term before the marker's name is put in. The levels in it are the marker's."""
        if text not in self._families:
            rest, period = _without_period(text) if self.settings.terms.periods else (text, None)
            self._families[text] = Coefficient(self._parts(rest), period)
        return self._families[text]

    @cached_property
    def formula(self) -> Formula:
        """With a scan's `exposure`, which the model lacks."""
        return parse_formula(self.settings.terms.formula, "formula")

    @cached_property
    def _families(self) -> dict[str, Coefficient]:
        return {}

    def _parts(self, text: str) -> tuple[Part, ...]:
        factors = self.formula.factors
        names = "|".join(map(re.escape, sorted(factors, key=len, reverse=True)))
        pattern = re.compile(rf"({names})(?:\[(.*?)\])?(?::(?={names})|\Z)", re.DOTALL)
        parts, start = [], 0
        while start < len(text):
            if (found := pattern.match(text, start)) is None:
                raise _unknown(text)
            name, inside = found.groups()
            if inside is None:
                parts.append(Part(name))
            elif factors[name].function in _BASES:
                parts.append(Part(name, suffix=f"[{inside}]"))
            else:
                parts.append(Part(name, inside.removeprefix("T."), inside.startswith("T.")))
            start = found.end()
        return tuple(parts)

    @cached_property
    def _coefficients(self) -> dict[str, Coefficient]:
        return _by_text(self.model.coefficients())

    @cached_property
    def _of_causes(self) -> dict[str, OfCause]:
        return _by_text(
            OfCause(cause, effect)
            for cause, model in self.causes.items()
            for effect in model.coefficients()
        )

    @property
    def _modifiers(self) -> list[str]:
        """The longest first, since one name may start with another."""
        subgroups = self.settings.further.subgroups
        return sorted(subgroups.by if subgroups else [], key=len, reverse=True)

    def _in_subgroup(self, text: str) -> InSubgroup | None:
        for modifier in self._modifiers:
            effect, separator, level = text.partition(f" | {modifier}=")
            if separator and effect in self._coefficients:
                return InSubgroup(self._coefficients[effect], modifier, level)
        return None

    def _modified(self, text: str) -> Modified | None:
        for modifier in (*self._modifiers, *self.model.own_factors):
            factor = text.removesuffix(f" | {modifier}")
            if factor != text and factor in self.model.own_factors:
                return Modified(WholeTerm((factor,)), modifier)
        return None

    def _in_level(self, text: str) -> InLevel | None:
        for factor in sorted(self.settings.further.incidence, key=len, reverse=True):
            if text.startswith(f"{factor}[") and text.endswith("]"):
                return InLevel(factor, text[len(factor) + 1 : -1])
        return None
