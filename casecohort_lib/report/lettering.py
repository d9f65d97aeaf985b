"""Fits names into figures by estimated widths, since the viewer's font is unknown."""

import re
import unicodedata
from functools import cache

SIZE = 9.0
LEADING = 11.0

_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(words: str) -> str:
    return _NOT_IN_XML.sub(lambda found: " " if found[0].isspace() else "\ufffd", words)


@cache
def _ems(letter: str) -> float:
    """A little more than in Arial."""
    if unicodedata.combining(letter):
        return 0
    if unicodedata.east_asian_width(letter) in "WF" or letter in "MW@%…mw":
        return 1.02
    if letter in " .,:;!'|()[]-ijlftrI":
        return 0.35
    return 0.76 if letter.isupper() else 0.6


def width(words: str) -> float:
    return SIZE * sum(map(_ems, words))


def _fitting(words: str, room: float) -> int:
    """How many of the first letters fit."""
    for at, letter in enumerate(words):
        room -= SIZE * _ems(letter)
        if room < -1e-6:
            return at
    return len(words)


def shortened(words: str, room: float) -> str:
    """Cut in the middle: long names tend to differ at their ends."""
    if _fitting(words, room) == len(words):
        return words
    half = (room - width("…")) / 2
    return f"{words[: _fitting(words, half)]}…{words[len(words) - _fitting(words[::-1], half) :]}"


def wrapped(words: str, room: float, most: int = 3) -> list[str]:
    lines: list[str] = []
    while len(lines) < most - 1 and (end := _fitting(words, room)) < len(words):
        gap = max(words.rfind(mark, 0, end) for mark in " _") + 1
        end = gap if gap > end // 2 else end
        lines.append(words[:end].rstrip())
        words = words[end:].lstrip()
    return [*lines, shortened(words, room)] if words or not lines else lines
