"""Laboratory values that are known only to lie beyond a limit, such as <0.2."""

import math
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.columns import Column
from casecohort_lib.data.storage import Text, strings, to_numpy
from casecohort_lib.data.values.missing import describe, matches, present
from casecohort_lib.data.values.numerals import NUMBER, hint_of_category
from casecohort_lib.errors import Findings, counted, data_names

_LESS = "(<=?|≤|＜) *"
BELOW = _LESS + NUMBER
_ABOVE = f"(>=?|≥|＞) *{NUMBER}"
_UNSTATED = f"(?i){_LESS}[a-z. ]+|l?lo[dq]|b[dq]l|blo?[dq]|not detect(ed|able)|undetect(ed|able)"
_RULES = {
    "half": (2.0, "half the limit"),
    "sqrt2": (math.sqrt(2), "the limit divided by √2"),
    "limit": (1.0, "the limit itself"),
}


def without_signs(words: Any) -> Any:
    """'<0.2' as '0.2', so that a limit's decimal mark is settled with the column's."""
    return pc.replace_substring_regex(words, f"^{_LESS}", "")


def rows_below_limit(column: Column) -> NDArray[np.bool_]:
    """Marks the rows that hold a value such as '<0.2'."""
    if not isinstance(column.cells, Text):
        return np.zeros(len(column), dtype=bool)
    text = present(column)
    return text.spread(matches(text.words, BELOW), False)


def substitute(
    column: Column, text: Text, limits: NDArray[np.float64], findings: Findings
) -> NDArray[np.float64]:
    """A number for each word, where one below a limit gets what `below_limit` says.

    `limits` are the words' numbers once `without_signs` has taken off the '<'.
    """
    below = matches(text.words, BELOW) & ~np.isnan(limits)
    if not below.any():
        return limits
    rule = column.spelling.below_limit
    key = column.spelling.setting("below_limit")
    assert rule is not None
    divisor, wording = _RULES[rule]
    if rule != "limit" and (senseless := below & (limits <= 0)).any():
        bad = text.spread(senseless, False)
        what = "below a limit that is not positive"
        findings.problem(
            f"{describe(column, bad, 'is ' + what, 'are ' + what)} Dividing that limit gives "
            f"nothing below it. Replace them with numbers, or set {key} to limit."
        )
    counts = text.counts()
    findings.warn(
        f"{column.where} has {counted(int(counts[below].sum()), 'value')} of {counts.sum():,} "
        "below a limit (",
        data_names(pc.unique(text.words.filter(below)).to_pylist(), 3),
        f"). Each is taken as {wording} ({key}: {rule}).",
    )
    return np.where(below, limits / divisor, limits)


def report_bounded(
    column: Column, text: Text, unread: NDArray[np.bool_], findings: Findings
) -> NDArray[np.bool_]:
    """Report the unread words that are beyond a limit, and return the other unread ones."""
    key = column.spelling.setting("below_limit")
    if key:
        below = f"Set {key} to half, sqrt2 or limit, or replace them with numbers."
        unstated = f"Write the limit, as in '<0.2', and set {key}."
    else:
        below = unstated = "Replace them in the frame with a number, such as half the limit."
    above = "No setting covers these: replace them with a number, such as the limit."
    for pattern, what, advice in (
        (BELOW, "below a limit", below),
        (_UNSTATED, "below a limit that is not given", unstated),
        (_ABOVE, "above a limit", above),
    ):
        if (found := unread & matches(text.words, pattern)).any():
            bad = text.spread(found, False)
            findings.problem(
                f"{describe(column, bad, 'is ' + what, 'are ' + what)} {advice} "
                f"Do not make them missing, which would bias the estimates.{hint_of_category(text)}"
            )
            unread = unread & ~found
    return unread


def warn_if_made_missing(column: Column, findings: Findings) -> None:
    """Warn if `missing_values` lists a value such as '<0.2' that the column holds."""
    text = column.cells
    if not isinstance(text, Text) or not column.spelling.missing_codes:
        return
    words = pc.utf8_trim_whitespace(text.words)
    listed = strings([word.strip() for word in column.spelling.missing_codes])
    bounded = listed.filter(matches(listed, f"{BELOW}|{_ABOVE}"))
    if count := int(text.counts()[to_numpy(pc.is_in(words, bounded))].sum()):
        findings.warn(
            f"{column.where} has {counted(count, 'value')} beyond a limit that "
            f"{column.spelling.setting('missing_values')} makes missing, which biases the "
            f"estimates. Take them off that list; {column.spelling.setting('below_limit')} gives "
            "those below a limit a number."
        )
