"""Users' names, made to fit. Widths are in ems. Draw a name with `parse_math=False`."""

import re
from bisect import bisect
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

# Both come with matplotlib, so all machines measure alike. The second has a box for any letter.
FONTS = ["DejaVu Sans", "Last Resort High-Efficiency"]
BOLD = 1.15  # times as wide

_FONT = FontProperties(family=FONTS, style="normal", weight="normal", stretch="normal", size=1)
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(words: str) -> str:
    return _NOT_IN_XML.sub(lambda found: " " if found[0].isspace() else "\ufffd", words)


@lru_cache(4096)
def width(words: str) -> float:
    return text_to_path.get_text_width_height_descent(printable(words), _FONT, ismath=False)[0]


def _fitting(words: str, room: float) -> int:
    """How many of the first letters fit."""
    if width(words) <= room:
        return len(words)
    return bisect(range(1, len(words)), room, key=lambda end: width(words[:end]))


def shortened(words: str, room: float) -> str:
    """Cut in the middle: long names tend to differ at their ends."""
    if width(words) > room:
        half = (room - width("…")) / 2
        head, tail = _fitting(words, half), _fitting(words[::-1], half)
        words = f"{words[:head]}…{words[len(words) - tail :]}"
    return printable(words)


def wrapped(words: str, room: float, most: int = 3) -> list[str]:
    end = _fitting(words, room)
    if most == 1 or end == len(words):
        return [shortened(words, room)]
    gap = max(words.rfind(mark, 0, end) for mark in " _") + 1
    end = gap if gap > end // 2 else end
    return [printable(words[:end].rstrip()), *wrapped(words[end:].lstrip(), room, most - 1)]
