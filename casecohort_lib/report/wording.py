"""What readers call an analysis's columns, levels and times: `labels`, or else the file's own."""

import ast
import re
from collections.abc import Mapping, Sequence

from casecohort_lib.config.labels import Label
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.label_matching import match_label, match_labels
from casecohort_lib.report.capitals import lowered, lowered_if_common
from casecohort_lib.report.factors import column_of, expression_of, squeezed, stated_groups
from casecohort_lib.report.numbers import level, stated
from casecohort_lib.report.phrases import capital, joined

POOLS = {"fixed": "Fixed effect", "random": "Random effects"}
_PLURAL_UNIT = re.compile(r"^(year|month|week|day|hour|minute|unit|point)s\b")
_NONE = Label.model_construct()


def is_flag(label: Label) -> bool:
    """Whether a number's label has its two values as levels."""
    if label.per or len(label.levels) != 2:
        return False
    return None not in match_labels(["0", "1"], list(label.levels))


def _singular(unit: str) -> str:
    return _PLURAL_UNIT.sub(r"\1", unit)


def levels_in_stratum(name: str) -> list[str]:
    """A stratum of several columns is named by their levels, with slashes between them."""
    return name.split("/")


class Wording:
    """The words for one analysis. It hides nothing: names reach it through `content.py`."""

    def __init__(self, settings: Settings, file_labels: Mapping[str, str]) -> None:
        """The file's own labels are by column."""
        self._settings = settings
        self._file_labels = file_labels
        self._given = {squeezed(name): each for name, each in settings.labels.root.items()}
        self.matched = settings.method.estimator == "conditional"
        self.ratio_of = "odds" if self.matched else "hazard"
        self.ratio = f"{self.ratio_of} ratio"
        self.short = "OR" if self.matched else "HR"
        self.interval = f"{level(settings.confidence)} CI"
        self.heading = f"{self.short} ({self.interval})"
        self.title = self.own(settings.name)

    def given(self, factor: str) -> Label:
        """The entry of `labels` for a factor or its column. An empty one if there is none."""
        found = self._given.get(squeezed(factor)) or self._given.get(squeezed(column_of(factor)))
        return found or _NONE

    def own(self, name: str) -> str:
        """Of something that the config names, such as a profile."""
        label = self._given.get(squeezed(name), _NONE).label
        return capital(label) if label else name

    def own_said(self, name: str) -> str:
        """The same in a sentence. Without a label, the name stands in quotes."""
        return self.own_unquoted(name) if self.has_own_label(name) else f"‘{name}’"

    def own_unquoted(self, name: str) -> str:
        """The same without quotes, for a list of such names or for quotes of the caller's."""
        label = self._given.get(squeezed(name), _NONE).label
        return lowered_if_common(label) if label else name

    def has_own_label(self, name: str) -> bool:
        """Whether the config labels this very term or name, and not just a column inside it."""
        return bool(self._given.get(squeezed(name), _NONE).label)

    def _label(self, factor: str, in_sentence: bool = False) -> str | None:
        """From the config, or the file, or else the labels of the columns inside the factor."""
        column = column_of(factor)
        labels = self._file_labels
        own = (self._given.get(squeezed(name), _NONE).label for name in (factor, column))
        if label := next(filter(None, own), None):
            return lowered_if_common(label) if in_sentence else label
        if label := labels.get(factor) or labels.get(column):
            return lowered(label) if in_sentence else label
        found = expression_of(column)
        if found is None or isinstance(found.tree, ast.Name):
            return None
        inner = {name: self._label(name, in_sentence=True) for name in found.columns}
        renamed = {name: label for name, label in inner.items() if label}
        if renamed and found.function == "log" and column == f"log({found.spellings[0]})":
            return f"log {renamed[found.columns[0]]}"
        return found.name(renamed).replace("`", "") if renamed else None

    def name(self, factor: str) -> str:
        """Of a column or a formula's factor, in a table."""
        label = self._label(factor)
        return capital(label) if label else column_of(factor)

    def with_unit(self, factor: str) -> str:
        """The same, with its unit in brackets."""
        unit = self.given(factor).unit
        return f"{self.name(factor)} ({unit})" if unit else self.name(factor)

    def said(self, *factors: str, last: str = "and") -> str:
        """Of columns or factors, in a sentence."""
        names = (self.label_said(each) or f"‘{column_of(each)}’" for each in factors)
        return joined(names, last)

    def label_said(self, factor: str) -> str | None:
        """The label of a column or factor, in a sentence. None if it has none."""
        return self._label(factor, in_sentence=True)

    def level_said(self, factor: str, level: str) -> str:
        """Of a level, in a sentence. It is in quotes unless it has a label or is a common word."""
        label = self.level(factor, level, start=False)
        words = lowered_if_common(label)
        is_labelled = match_label(level, list(self.given(factor).levels)) is not None
        return words if is_labelled or words != level else f"‘{level}’"

    def amount(self, factor: str, number: str) -> str:
        """One number or a list of them, with the column's unit."""
        unit = self.given(factor).unit
        return f"{number} {_singular(unit) if number == '1' else unit}" if unit else number

    def level(self, factor: str, level: str, start: bool = True) -> str:
        """Of a factor's level, with a capital if it will `start` a cell or a line.

        A label merges nothing, so one that several levels share is followed by the level.
        """
        labels = self.given(factor).levels
        if labels and (at := match_label(level, list(labels))) is not None:
            label = list(labels.values())[at]
            if sum(capital(each) == capital(label) for each in labels.values()) > 1:
                label += f" ({level})"
            return capital(label) if start else label
        return stated_groups(factor).get(level, level)

    def stratum(self, columns: Sequence[str], name: str) -> str:
        """Of a combination of these columns' levels."""
        parts = levels_in_stratum(name) if len(columns) > 1 else [name]
        if len(parts) != len(columns):
            return name
        pairs = enumerate(zip(columns, parts, strict=True))
        return ", ".join(self.level(column, part, start=at == 0) for at, (column, part) in pairs)

    def group(self, name: str) -> str:
        """Of a group of `by`, or a site."""
        by = self._settings.selection.by
        return self.level(by, name) if by and name else name

    def values(self, values: Mapping[str, str]) -> str:
        """Of a profile's values, by column."""

        def one(column: str, value: str) -> str:
            label = self._label(column, in_sentence=True)
            name = f"{label}:" if label else f"{column} ="
            level = self.level(column, value, start=False)
            words = [name, lowered_if_common(level) if label else level]
            if unit := self.given(column).unit:
                words.append(unit)
            return " ".join(words)

        return "; ".join(one(column, value) for column, value in values.items())

    @property
    def time_unit(self) -> str:
        outcome = self._settings.outcome
        return "years" if outcome.origin else self.given(outcome.time or "").unit or ""

    @property
    def time(self) -> str:
        """The time scale, for an axis."""
        outcome = self._settings.outcome
        if outcome.origin is not None:
            return f"Years since {self._label(outcome.origin, in_sentence=True) or outcome.origin}"
        column = outcome.time or "time"
        label = self._label(column)
        unit = self.time_unit
        if not unit and not label and column.casefold() != "time":
            unit = column
        name = capital(label or "time")
        return f"{name} ({unit})" if unit else name

    def duration(self, length: float) -> str:
        """A length of time: '1 year', '8 units of time'."""
        unit = self.time_unit or "units of time"
        return f"{stated(length)} {_singular(unit) if length == 1 else unit}"

    def span(self, start: float | None, end: float | None) -> str:
        """Of an interval of time. None is an open end."""
        ends = [stated(each) for each in (start, end) if each is not None]
        side = "up to " if start is None else "after " if end is None else ""
        return f"{side}{' to '.join(ends)} {self.time_unit}".rstrip()

    def period(self, cuts: Sequence[float], at: int) -> str:
        """Of one of the periods between the cuts, counted from 0."""
        ends = [None, *cuts, None]
        span = self.span(ends[at], ends[at + 1])
        return span if self.time_unit else f"time {span}"
