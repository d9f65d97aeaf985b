"""Numbers written as text, with either decimal mark and with or without grouped thousands."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.columns import Spelling
from casecohort_lib.data.storage import Text, to_numpy
from casecohort_lib.data.values.missing import matches

MANY = 20  # so many distinct numbers are measurements, whatever text stands among them
_SIGN = "[+−-]?"
_EXPONENT = "([eE][+−-]?[0-9]+)?"
_GAPS = " '’\u00a0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = _SIGN + "[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1.234: about one, or over a thousand?


def _pattern(mark: str) -> str:
    plain = f"([0-9]+([{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    # One kind of gap in a number, or '1 234,567' could be a million.
    groups = "|".join(f"([{gap}][0-9]{{3}})+" for gap in _OTHER[mark] + _GAPS)
    grouped = f"[1-9][0-9]{{0,2}}({groups})([{mark}][0-9]*)?"
    return f"{_SIGN}({plain}|{grouped})"


NUMBER = f"({_pattern('.')}|{_pattern(',')})"


@dataclass(frozen=True)
class Parsed:
    """The numbers that some words spell."""

    values: NDArray[np.float64]  # NaN where the word is no number, or is unsettled
    unsettled: NDArray[np.bool_]  # a number, but only data.decimal can say which


def hint_of_category(text: Text) -> str:
    """A sentence to end a problem with, if the column has few enough words to be a category."""
    return " If it is a category, list it under categorical." if len(text.words) <= MANY else ""


def decimal_marks(words: Any) -> set[str]:
    """The marks that some word can only be using as its decimal mark."""
    point = matches(words, _pattern("."))
    comma = matches(words, _pattern(","))
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def parse_numbers(words: Any, spelling: Spelling) -> Parsed:
    """Each word as a correctly rounded float."""
    if (spelling.decimal or spelling.usual_decimal) == ".":
        try:
            return Parsed(to_numpy(words.cast(pa.float64())), np.zeros(len(words), bool))
        except pa.ArrowInvalid:
            pass
    fits = {mark: matches(words, _pattern(mark)) for mark in ".,"}
    mark = spelling.decimal
    if mark is not None:
        readable = fits[mark]
    else:
        only = {mark: fits[mark] & ~fits[_OTHER[mark]] for mark in ".,"}
        shown = max(only, key=lambda mark: int(only[mark].sum()))
        settled = shown if only[shown].any() else spelling.usual_decimal
        mark = settled or "."
        doubtful = matches(words, _EITHER_WAY)
        if settled:
            # Among decimal points, 1,234 may be a slip, unless others group thousands so too.
            grouping = to_numpy(pc.match_substring(words, _OTHER[mark]))
            doubtful &= grouping & ~(grouping & only[mark]).any()
        readable = fits[mark] & ~doubtful
    plain = pc.replace_substring_regex(words.filter(readable), f"[{_OTHER[mark]}{_GAPS}]", "")
    plain = pc.replace_substring(pc.replace_substring(plain, "−", "-"), ",", ".")
    values = np.full(len(words), np.nan)
    values[readable] = to_numpy(plain.cast(pa.float64()))
    return Parsed(values, (fits["."] | fits[","]) & ~readable)
