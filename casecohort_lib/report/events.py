"""What readers call the outcome and the competing causes."""

import re
from collections.abc import Mapping, Sequence

from casecohort_lib.config.settings import Settings
from casecohort_lib.data.label_matching import flag, match_label
from casecohort_lib.report.capitals import lowered
from casecohort_lib.report.phrases import capital, joined
from casecohort_lib.report.wording import Wording

_WORD = re.compile(r"[^\W\d_]{2}")
_DEATH = ("dead", "deceased", "died")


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


class EventNames:
    """Names one analysis's events: by `labels`, or else by the file's labels for the status."""

    def __init__(
        self, settings: Settings, words: Wording, status_labels: Mapping[str, Mapping[str, str]]
    ) -> None:
        """`status_labels` are the file's own, by column and then by code."""
        self._settings = settings
        self._words = words
        self._status_labels = status_labels

    @property
    def outcome(self) -> str:
        """The outcome, in a sentence."""
        return self.event(self._settings.outcome.status, self._settings.outcome.event)

    def cause(self, name: str) -> str:
        """A competing cause, in a sentence."""
        if self._words.has_own_label(name):
            return self._words.own_said(name)
        if label := self._cause_label(name):
            return label
        cause = self._settings.further.competing[name]
        event = self.event(cause.status or self._settings.outcome.status, cause.event)
        return event if event == f"‘{name}’" else f"‘{name}’ ({event})"

    def cause_name(self, name: str) -> str:
        """The same cause, in a table or on the console."""
        label = None if self._words.has_own_label(name) else self._cause_label(name)
        return capital(label.replace("‘", "").replace("’", "")) if label else self._words.own(name)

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
            return self._flag_label(status)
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
        if not values:
            return self._flag_label(status) or self._words.said(status)
        own = self._words.own_said(status) if self._words.has_own_label(status) else None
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
        return f"{self._words.said(status)} equal to {joined(codes, 'or')}"

    def _flag_label(self, status: str) -> str | None:
        """The words for the event of a yes-or-no column, if the config or the file has any."""
        if self._words.has_own_label(status):
            return self._words.own_said(status)
        is_zero_one = set(self._status_labels.get(status, ())) == {"0", "1"}
        label = self._value_label(status, "1") if is_zero_one else None
        return _event_in_words(label) if label else self._words.label_said(status)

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
            if match_label(spelling, list(self._words.given(status).levels)) is not None:
                return self._words.level_said(status, spelling)
        return None
