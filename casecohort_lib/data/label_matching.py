"""Matches a value typed in a config with a label found in a file."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal

from casecohort_lib.data.column_names import folded, tidy
from casecohort_lib.data.storage import cell_text

_NUMERAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_FLAG_WORDS = {"yes": True, "true": True, "no": False, "false": False}
_FLAG_LETTERS = {"y": True, "t": True, "n": False, "f": False}


def numeral(text: str) -> Decimal | None:
    """The number that the text spells, exactly, so that long codes stay apart."""
    text = text.strip()
    return Decimal(text) if _NUMERAL.fullmatch(text) else None


def flag(text: str) -> bool | None:
    """True or False if the text is a way to write one."""
    number = numeral(text)
    if number is not None:
        return bool(number) if number in (0, 1) else None
    word = folded(text)
    return _FLAG_WORDS.get(word, _FLAG_LETTERS.get(word))


def match_label(value: object, choices: Sequence[str]) -> int | None:
    """The position of the one choice that the value stands for."""
    return match_labels([value], choices)[0]


def match_labels(values: Iterable[object], choices: Sequence[str]) -> list[int | None]:
    """`match_label` for each value, in time linear in values plus choices."""
    # Among other labels, 'N' may be north and '1' a stage: there only whole words are synonyms.
    synonym = flag if all(flag(choice) is not None for choice in choices) else _flag_word
    rules: list[Callable[[str], Hashable]] = [str, tidy, folded, numeral, synonym]
    indexes: list[dict[Hashable, int | None]] = []

    def match(text: str) -> int | None:
        for step, rule in enumerate(rules):
            if step == len(indexes):
                indexes.append(_index(choices, rule))
            if (key := rule(text)) in indexes[step]:
                return indexes[step][key]
        return None

    return [None if (text := cell_text(value)) is None else match(text) for value in values]


def _flag_word(text: str) -> bool | None:
    return _FLAG_WORDS.get(folded(text))


def _index(choices: Sequence[str], rule: Callable[[str], Hashable]) -> dict[Hashable, int | None]:
    """Key → position, or None where several choices share the key."""
    index: dict[Hashable, int | None] = {}
    for position, choice in enumerate(choices):
        if (key := rule(choice)) is not None:
            index[key] = None if key in index else position
    return index
