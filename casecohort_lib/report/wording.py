"""What readers call an analysis's columns, levels and times: `labels`, or else the file's own."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import pandas as pd

from casecohort_lib.config.labels import Label
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.label_matching import match_label, match_labels
from casecohort_lib.errors import InputError
from casecohort_lib.formula.syntax import Expression, parse_expression
from casecohort_lib.report.numbers import level, stated
from casecohort_lib.study.flow import FlowAbout

SPLINES = {
    "rcs": "a restricted cubic spline",
    "ns": "a natural cubic spline",
    "bs": "a B-spline",
    **dict.fromkeys(["cr", "cs"], "a cubic regression spline"),
    "cc": "a cyclic cubic spline",
    "poly": "a polynomial",
}
_SEEN_THROUGH = (*SPLINES, "C", "I", "cut", "quantiles", "center")
_RANGE = re.compile(r"([(\[])(-?inf|[-+.e\d]+), (inf|[-+.e\d]+)([)\]])")
_PLAIN_WORD = re.compile(r"[a-z]{2,}(-[a-z]+)*(?=[ ,:]|$)")
_NONE = Label.model_construct()


def capital(words: str) -> str:
    """'eGFR' and 'p53' stay as they are."""
    return words[0].upper() + words[1:] if _PLAIN_WORD.match(words) else words


def joined(words: Iterable[str], last: str = "and") -> str:
    *first, final = list(words) or [""]
    return f"{', '.join(first)} {last} {final}" if first else final


def expression_of(factor: str) -> Expression | None:
    """None for the name of a column that a formula would need in backquotes."""
    try:
        return parse_expression(factor)
    except InputError:
        return None


def column_of(factor: str) -> str:
    """The column whose label serves the factor: `x` for `cut(x, [1])`, but not for `log(x)`."""
    found = expression_of(factor)
    if found and isinstance(call := found.tree, ast.Call) and found.function in _SEEN_THROUGH:
        if isinstance(call.args[0], ast.Name):
            return found.columns[0]
        return Expression(call.args[0], found.columns, found.spellings).name()
    return factor


def squeezed(name: str) -> str:
    """A term is the same however it is spaced."""
    return "".join(name.split()) if "(" in name else name


def is_flag(label: Label) -> bool:
    """Whether a number's label has its two values as levels."""
    return (
        not label.per and len(label.levels) == 2 and None not in match_labels("01", [*label.levels])
    )


def between(low: str, high: str, right: bool = True) -> str:
    """A group of numbers. An open end is ''."""
    if low and high:
        return f">{low} to {high}" if right else f"{low} to <{high}"
    return ("≤" if right else "<") + high if high else (">" if right else "≥") + low


class Wording:
    def __init__(self, settings: Settings, about: FlowAbout) -> None:
        self._settings, self._about = settings, about
        self._given = {squeezed(name): each for name, each in settings.labels.root.items()}
        self.matched = settings.method.estimator == "conditional"
        self.ratio, self.short = ("odds ratio", "OR") if self.matched else ("hazard ratio", "HR")
        self.interval = f"{level(settings.confidence)} CI"
        self.heading = f"{self.short} ({self.interval})"
        self.title = self.own(settings.name)

    def given(self, factor: str) -> Label:
        found = self._given.get(squeezed(factor)) or self._given.get(squeezed(column_of(factor)))
        return found or _NONE

    def own(self, name: str) -> str:
        """Of something that the config names, such as a profile."""
        label = self._given.get(squeezed(name), _NONE).label
        return capital(label) if label else name

    def _label(self, factor: str) -> str | None:
        column, labels = column_of(factor), self._about.labels
        own = (self._given.get(squeezed(name), _NONE).label for name in (factor, column))
        if label := next(filter(None, own), None) or labels.get(factor) or labels.get(column):
            return label
        found = expression_of(column)
        if found is None or isinstance(found.tree, ast.Name):
            return None
        renamed = {name: label for name in found.columns if (label := self._label(name))}
        if renamed and found.function == "log" and column == f"log({found.spellings[0]})":
            return f"log {renamed[found.columns[0]]}"
        return found.name(renamed).replace("`", "") if renamed else None

    def name(self, factor: str) -> str:
        """Of a column or a formula's factor, in a table."""
        label = self._label(factor)
        return capital(label) if label else column_of(factor)

    def with_unit(self, factor: str) -> str:
        unit = self.given(factor).unit
        return self.name(factor) + f" ({unit})" * bool(unit)

    def said(self, *factors: str, last: str = "and") -> str:
        """The same in a sentence."""
        return joined((self._label(each) or f"‘{column_of(each)}’" for each in factors), last)

    @cached_property
    def _stand_ins(self) -> dict[str, dict[str, str]]:
        private = self._about.private
        return {
            column: dict(
                zip(few, private.frame(pd.DataFrame({"level": few}))["level"], strict=True)
            )
            for column, few in private.levels.items()
        }

    def masked(self, factor: str, level: str) -> str:
        """The level, unless so few have it that its name could be a person's."""
        if not self._stand_ins:
            return level
        found = expression_of(factor)
        for column in (factor, *(found.columns if found else ())):
            if level in self._stand_ins.get(column, ()):
                return self._stand_ins[column][level]
        return level

    def level(self, factor: str, level: str, start: bool = True) -> str:
        """`start`: it opens a cell or a line. A label merges nothing, so one that several levels
        share is followed by the level."""
        level, labels = self.masked(factor, level), self.given(factor).levels
        if labels and (at := match_label(level, list(labels))) is not None:
            label = list(labels.values())[at]
            if sum(capital(each) == capital(label) for each in labels.values()) > 1:
                label += f" ({level})"
            return capital(label) if start else label
        if factor.startswith("cut(") and (ends := _RANGE.fullmatch(level)):
            low, high = ("" if "inf" in end else stated(float(end)) for end in ends.group(2, 3))
            return between(low, high, ends[4] == "]" if high else ends[1] == "(")
        return level

    def stratum(self, columns: Sequence[str], name: str) -> str:
        """A combination of levels, which the engine parts with slashes."""
        parts = name.split("/") if len(columns) > 1 else [name]
        if len(parts) != len(columns):
            return name
        pairs = enumerate(zip(columns, parts, strict=True))
        return ", ".join(self.level(column, part, not at) for at, (column, part) in pairs)

    def group(self, name: str) -> str:
        by = self._settings.selection.by
        return self.level(by, name) if by and name else name

    def values(self, values: Mapping[str, str | None]) -> str:
        """Of a profile."""

        def one(column: str, value: str) -> str:
            label, given = self._label(column), self.given(column)
            unit = f" {given.unit}" * bool(given.unit)
            start = f"{label}:" if label else f"{column} ="
            return f"{start} {self.level(column, value, False)}{unit}"

        return "; ".join(one(key, value) for key, value in values.items() if value is not None)

    @property
    def outcome(self) -> str:
        """In a sentence."""
        return self.event(self._settings.outcome.status, self._settings.outcome.event)

    def event(self, status: str, values: Sequence[str] | None) -> str:
        if not values:
            return self.said(status)
        labels = [self.level(status, value, False) for value in values]
        if set(labels).isdisjoint(values):
            return joined(labels, "or")
        return f"{self.said(status)} equal to {joined((f'‘{each}’' for each in labels), 'or')}"

    @property
    def time_unit(self) -> str:
        outcome = self._settings.outcome
        return "years" if outcome.origin else self.given(outcome.time or "").unit or ""

    @property
    def time(self) -> str:
        """For an axis."""
        outcome = self._settings.outcome
        if outcome.origin is not None:
            return f"Years since {self._label(outcome.origin) or outcome.origin}"
        column, unit = outcome.time or "time", self.time_unit
        label = self._label(column)
        unit = unit or ("" if label or column.casefold() == "time" else column)
        return capital(label or "time") + f" ({unit})" * bool(unit)

    def span(self, start: float | None, end: float | None) -> str:
        """Of time. None is an open end."""
        ends = [stated(each) for each in (start, end) if each is not None]
        side = "up to " if start is None else "after " if end is None else ""
        return f"{side}{' to '.join(ends)} {self.time_unit}".rstrip()

    def period(self, cuts: Sequence[float], at: int) -> str:
        ends = [None, *cuts, None]
        return "time " * (not self.time_unit) + self.span(ends[at], ends[at + 1])
