"""Small rules of English, which know nothing of a study."""

import re
from collections.abc import Iterable

_PLAIN_WORD = re.compile(r"[a-z]{2,}(-[a-z]+)*-?(?=[ ,:]|$)")


def capital(words: str) -> str:
    """With a capital first letter, if the first word is plain: 'eGFR' and 'p53' stay."""
    return words[0].upper() + words[1:] if _PLAIN_WORD.match(words) else words


def joined(words: Iterable[str], last: str = "and") -> str:
    """'a, b and c'. If one of them has a comma of its own, semicolons or a comma part them."""
    *first, final = list(words) or [""]
    if len(first) > 1 and any(", " in word for word in (*first, final)):
        return f"{'; '.join(first)}; {last} {final}"
    if first and ", " in first[0]:
        return f"{first[0]}, {last} {final}"
    return f"{', '.join(first)} {last} {final}" if first else final


def parted(*words: str) -> str:
    """Those that are not empty, with commas between them."""
    return ", ".join(filter(None, words))


def cut_short(text: str, most: int, ending: str = "…") -> str:
    """The text or, if it has more than `most` letters, its start and the ending."""
    return text if len(text) <= most else text[:most] + ending


def between(low: str, high: str, right: bool = True) -> str:
    """A group of numbers, which holds its upper end if `right`. An open end is ''."""
    if low and high:
        return f">{low} to {high}" if right else f"{low} to <{high}"
    if high:
        return f"≤{high}" if right else f"<{high}"
    return f">{low}" if right else f"≥{low}"
