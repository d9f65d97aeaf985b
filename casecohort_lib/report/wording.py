"""What readers call an analysis's columns, levels and times: `labels`, or else the file's own."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from casecohort_lib.config.labels import Label
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.label_matching import flag, match_label, match_labels
from casecohort_lib.errors import InputError
from casecohort_lib.formula import transforms
from casecohort_lib.formula.expressions import stated_arguments
from casecohort_lib.formula.syntax import Expression, parse_expression
from casecohort_lib.report.capitals import lowered, lowered_if_common
from casecohort_lib.report.numbers import level, stated

SPLINES = {
    "rcs": "a restricted cubic spline",
    "ns": "a natural cubic spline",
    "bs": "a B-spline",
    "cr": "a cubic regression spline",
    "cs": "a cubic regression spline",
    "cc": "a cyclic cubic spline",
    "poly": "a polynomial",
}
POOLS = {"fixed": "Fixed effect", "random": "Random effects"}
_SEEN_THROUGH = (*SPLINES, "C", "I", "cut", "quantiles", "center")
_PLAIN_WORD = re.compile(r"[a-z]{2,}(-[a-z]+)*-?(?=[ ,:]|$)")
_WORD = re.compile(r"[^\W\d_]{2}")
_PLURAL_UNIT = re.compile(r"^(year|month|week|day|hour|minute|unit|point)s\b")
_DEATH = ("dead", "deceased", "died")
_NONE = Label.model_construct()


def capital(words: str) -> str:
    """With a capital first letter, if the first word is plain: 'eGFR' and 'p53' stay."""
    return words[0].upper() + words[1:] if _PLAIN_WORD.match(words) else words


def joined(words: Iterable[str], last: str = "and") -> str:
    """'a, b and c'. If one of them has a comma of its own, semicolons part them."""
    *first, final = list(words) or [""]
    if len(first) > 1 and any(", " in word for word in (*first, final)):
        return f"{'; '.join(first)}; {last} {final}"
    return f"{', '.join(first)} {last} {final}" if first else final


def parted(*words: str) -> str:
    """Those that are not empty, with commas between them."""
    return ", ".join(filter(None, words))


def cut_short(text: str, most: int, ending: str = "…") -> str:
    """The text or, if it has more than `most` letters, its start and the ending."""
    return text if len(text) <= most else text[:most] + ending


def expression_of(factor: str) -> Expression | None:
    """A factor as a formula reads it. None for a column's name that would need backquotes."""
    try:
        return parse_expression(factor)
    except InputError:
        return None


def function_of(factor: str) -> str | None:
    """The outermost function of a factor, if it has one."""
    found = expression_of(factor)
    return found.function if found else None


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
    if label.per or len(label.levels) != 2:
        return False
    return None not in match_labels(["0", "1"], list(label.levels))


def between(low: str, high: str, right: bool = True) -> str:
    """A group of numbers, which holds its upper end if `right`. An open end is ''."""
    if low and high:
        return f">{low} to {high}" if right else f"{low} to <{high}"
    if high:
        return f"≤{high}" if right else f"<{high}"
    return f">{low}" if right else f"≥{low}"


@lru_cache(maxsize=4096)
def _stated_groups(factor: str) -> dict[str, str]:
    """For a `cut`, the range of each level in words. Empty for any other factor."""
    expression = expression_of(factor)
    if expression is None or expression.function != "cut":
        return {}
    try:
        arguments = stated_arguments(expression)
        right = arguments.get("right", True)
        levels = transforms.groups(np.empty(0), arguments.get("breaks"), right).levels
    except InputError:  # a column whose name only looks like a cut
        return {}
    ends = pairwise(["", *map(stated, arguments["breaks"]), ""])
    return {name: between(low, high, right) for name, (low, high) in zip(levels, ends, strict=True)}


def _singular(unit: str) -> str:
    return _PLURAL_UNIT.sub(r"\1", unit)


def _event_in_words(label: str) -> str:
    """A status's value as the name of an event: 'heart failure' for 'Heart failure'."""
    words = lowered(label)
    if words in _DEATH:
        return "death"
    # One word may be a participle or an adjective, which cannot stand for an event unquoted.
    is_noun = " " in label or (label[0].isupper() and not label.endswith("ed"))
    return words if is_noun else f"‘{words}’"


def _names_an_event(value: str) -> bool:
    """Whether a status's value is words, and neither a code nor a plain yes or no."""
    return bool(_WORD.search(value)) and flag(value) is None


def levels_in_stratum(name: str) -> list[str]:
    """A stratum of several columns is named by their levels, with slashes between them."""
    return name.split("/")


class Wording:
    """The words for one analysis. It hides nothing: names reach it through `content.py`."""

    def __init__(
        self,
        settings: Settings,
        file_labels: Mapping[str, str],
        status_labels: Mapping[str, Mapping[str, str]],
    ) -> None:
        """The file's own labels are by column and, for the values of a status, by code."""
        self._status_labels = status_labels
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
        """The same in a sentence."""
        label = self._given.get(squeezed(name), _NONE).label
        return lowered_if_common(label) if label else f"‘{name}’"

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
        names = (self._label(each, in_sentence=True) or f"‘{column_of(each)}’" for each in factors)
        return joined(names, last)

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
        return _stated_groups(factor).get(level, level)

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
    def outcome(self) -> str:
        """The outcome, in a sentence."""
        return self.event(self._settings.outcome.status, self._settings.outcome.event)

    def cause(self, name: str) -> str:
        """A competing cause, in a sentence."""
        if self.has_own_label(name):
            return self.own_said(name)
        if label := self._cause_label(name):
            return label
        cause = self._settings.further.competing[name]
        event = self.event(cause.status or self._settings.outcome.status, cause.event)
        return event if event == f"‘{name}’" else f"‘{name}’ ({event})"

    def cause_name(self, name: str) -> str:
        """The same cause, in a table or on the console."""
        label = None if self.has_own_label(name) else self._cause_label(name)
        return capital(label.replace("‘", "").replace("’", "")) if label else self.own(name)

    def _cause_label(self, name: str) -> str | None:
        """The words for a cause's event, if there are any that tell it from the other events."""
        labels = {each: self._event_of_cause(each) for each in self._settings.further.competing}
        label = labels.pop(name, None)
        return None if label in (self.outcome, *labels.values()) else label

    def _event_of_cause(self, name: str) -> str | None:
        """From the labels of its values, or of a column that holds this event alone."""
        cause = self._settings.further.competing[name]
        status = cause.status or self._settings.outcome.status
        if not cause.event:
            event = self.event(status, None)
            return None if event == f"‘{status}’" else event
        events = []
        for value in cause.event:
            if given := self._given_event(status, value):
                events.append(given)
            elif label := self._value_label(status, value):
                events.append(_event_in_words(label))
            else:
                return None
        return joined(events, "or")

    def event(self, status: str, values: Sequence[str] | None) -> str:
        """Of the event that these values of a status column stand for, in a sentence."""
        own = self.own_said(status) if self.has_own_label(status) else None
        if not values:
            is_flag_column = set(self._status_labels.get(status, ())) == {"0", "1"}
            label = self._value_label(status, "1") if is_flag_column else None
            return own or (_event_in_words(label) if label else self.said(status))
        given = [self._given_event(status, value) for value in values]
        if all(given):
            return joined(filter(None, given), "or")
        labels = [self._value_label(status, value) for value in values]
        if all(first or second for first, second in zip(given, labels, strict=True)):
            pairs = zip(given, labels, strict=True)
            events = joined((each or _event_in_words(label or "") for each, label in pairs), "or")
            if own is None:
                return events
            bare = events.replace("‘", "").replace("’", "")
            return own if bare.casefold() in own.casefold() else f"{own} ({bare})"
        if own and all(map(flag, values)):
            return own
        codes = [each or f"‘{value}’" for each, value in zip(given, values, strict=True)]
        if own:
            return f"{own} (coded {joined(codes, 'or')})"
        return f"{self.said(status)} equal to {joined(codes, 'or')}"

    def _value_label(self, status: str, value: str) -> str | None:
        """The file's words for a value of a status, which the config gives as words or a code."""
        by_code = self._status_labels.get(status, {})
        names = list(by_code.values())
        at = match_label(value, names)
        if at is None:
            at = match_label(value, list(by_code))
        label = value if at is None else names[at]
        return label if _names_an_event(label) else None

    def _given_event(self, status: str, value: str) -> str | None:
        """The config's label for a value of a status, under its code or the file's words."""
        name = self._value_label(status, value)
        codes = [code for code, each in self._status_labels.get(status, {}).items() if each == name]
        for spelling in filter(None, [value, name, *codes]):
            if match_label(spelling, list(self.given(status).levels)) is not None:
                return self.level_said(status, spelling)
        return None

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
