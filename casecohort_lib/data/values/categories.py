"""Columns read as categories: labels, flags and case status."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from casecohort_lib.data.column_names import folded, tidy
from casecohort_lib.data.columns import Column
from casecohort_lib.data.label_matching import flag, match_labels, numeral
from casecohort_lib.data.storage import Text, coded, strings
from casecohort_lib.data.values.missing import (
    describe,
    levels_like_missing,
    or_list_as_missing,
    present,
    stored,
)
from casecohort_lib.errors import Findings, counted, data_names, quoted, suggestion

# No leading zeros, and not three decimals after a comma, which might be thousands.
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+|,([0-9]{1,2}|[0-9]{4,}))")


def value_labels(column: Column) -> dict[str, str]:
    """Code → label, as a Stata, SPSS or R file holds them. No two codes share a label."""
    names = {code: tidy(name) for code, name in column.code_labels.items() if tidy(name)}
    codes: dict[str, int] = {}
    for name in names.values():
        codes[folded(name)] = codes.get(folded(name), 0) + 1
    return {
        code: name if codes[folded(name)] == 1 else f"{name} ({code})"
        for code, name in names.items()
    }


def labels(
    column: Column,
    findings: Findings,
    levels: Sequence[str] | None = None,
    known: Sequence[str] = (),
) -> pd.Categorical:
    """The column as categories: exactly `levels` if they are given, else those observed.

    `known` are the levels of a fitted model. Like a file's own levels, they are never merged with
    another spelling, nor taken for a missing value.
    """
    declared = levels_like_missing(column)
    if levels is None:
        text = _merged(column, findings, known, declared, apart=known)
        if kept := [w for w in text.words.to_pylist() if w in declared and w not in known]:
            key = column.spelling.setting("missing_values")
            advice = f"list it under {key}" if key else "remove the level"
            findings.warn(
                f"{column.where} declares ",
                data_names(kept),
                f" among its levels, so that is a category. If it means missing, {advice}.",
            )
        names = _names(column, text.words.to_pylist())
        if len(set(names)) < len(names):  # a label that reads like another, unlabelled, code
            names = [
                name if name == code else f"{name} ({code})"
                for code, name in zip(text.words.to_pylist(), names, strict=True)
            ]
        return _categorical(text.codes, names)
    text, words = _observed(column, levels, declared)
    found = match_labels(words, levels)
    if None in found:
        plain = match_labels(map(_plain, words), levels)
        found = [other if at is None else at for at, other in zip(found, plain, strict=True)]
    if column.code_labels:
        found = _by_label_or_code(
            column, match_labels(_names(column, words), levels), found, findings
        )
    codes = text.spread(np.array([-1 if at is None else at for at in found], np.int32), -1)
    if None in found:
        bad = (codes < 0) & (text.codes >= 0)
        outside = f"not among its levels {quoted(levels, 8)}"
        findings.problem(
            f"{describe(column, bad, 'is ' + outside, 'are ' + outside)} Correct the file, "
            f"add the level under categorical, or {or_list_as_missing(column, bad)}."
        )
    return _categorical(codes, levels)


def flags(column: Column, findings: Findings) -> NDArray[np.float64]:
    """1 for yes, 0 for no, NaN where missing."""
    values, bad = _flags(column, findings)
    if bad is not None:
        findings.problem(
            f"{describe(column, bad, 'is not a yes or a no', 'are not a yes or a no')} "
            f"Use 1/0, yes/no or true/false, or {or_list_as_missing(column, bad)}."
        )
    return values


def events(column: Column, event: Sequence[str] | None, findings: Findings) -> NDArray[np.float64]:
    """1 for a case, 0 for anyone else, NaN where missing."""
    if event is None:
        values, bad = _flags(column, findings)
        if bad is not None:
            found = _names(column, _merged(column, Findings()).words.to_pylist())
            findings.problem(
                f"{describe(column, bad, 'is not 0 or 1', 'are not 0 or 1')} Set `event` to "
                f"the value or values that mean a case, among {quoted(found, 8)}."
            )
        return values
    text = _merged(column, findings, keep=event)
    codes = text.words.to_pylist()
    names = _names(column, codes)
    chosen = match_labels(event, codes)
    if column.code_labels:
        chosen = _by_label_or_code(column, match_labels(event, names), chosen, findings)
    is_case = np.zeros(len(codes))
    is_case[[at for at in chosen if at is not None]] = 1
    if not column.code_labels:  # '01' is no other outcome than '1'
        numbers = {numeral(codes[at]) for at in chosen if at is not None} - {None}
        is_case[[at for at, code in enumerate(codes) if numeral(code) in numbers]] = 1
    others = [name for name, case in zip(names, is_case, strict=True) if not case]
    for value, at in zip(event, chosen, strict=True):
        if at is None:
            message = (
                f"{column.where} never holds ",
                data_names([value]),
                ", which is listed under `event`.",
            )
            near = "" if numeral(str(value)) is not None else suggestion(str(value), others)
            # One site may well lack one of several causes; a near miss is a typing error.
            if near or not is_case.any():
                findings.problem(*message, near or f" Its values are {quoted(names, 8)}.")
            else:
                findings.warn(*message)
    return text.spread(is_case, np.nan)


def _flags(
    column: Column, findings: Findings
) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
    """The flags, and which rows are not flags, if any."""
    if not isinstance(column.cells, Text) and not column.code_labels:
        array = stored(column)
        if array.dtype.kind in "iub" and array.min(initial=0) == 0 and array.max(initial=0) <= 1:
            return array.astype(np.float64), None
        if array.dtype.kind != "M":
            values = array.astype(np.float64, copy=False)
            bad = (values != 0) & (values != 1) & ~np.isnan(values)
            return (np.where(bad, np.nan, values), bad) if bad.any() else (values, None)
    text, words = _observed(column)
    found: list[int | None] = [flag(_plain(word)) for word in words]
    if column.code_labels:
        by_label: list[int | None] = [flag(name) for name in _names(column, words)]
        found = _by_label_or_code(column, by_label, found, findings)
    values = text.spread(np.array(found, dtype=np.float64), np.nan)
    if None not in found:
        return values, None
    return values, np.isnan(values) & (text.codes >= 0)


def _by_label_or_code(
    column: Column, by_label: list[int | None], by_code: list[int | None], findings: Findings
) -> list[int | None]:
    """Choose between reading values by their labels and by their codes.

    Labels win, as they are what the file's own program shows, unless only the codes fit.
    """
    pairs = list(zip(by_label, by_code, strict=True))
    if all(label is None or code is None or label == code for label, code in pairs):
        return [code if label is None else label for label, code in pairs]
    use_codes = None in by_label and None not in by_code
    findings.warn(
        f"{column.where} has value labels that read differently from their codes. "
        f"The {'codes' if use_codes else 'labels'} are used."
    )
    return by_code if use_codes else by_label


def _observed(
    column: Column, keep: Sequence[str] = (), declared: Sequence[str] = ()
) -> tuple[Text, list[str]]:
    """The distinct spellings in use."""
    text = present(column, keep, declared)
    distinct = coded(text.words)
    if len(distinct.words) < len(text.words):
        text = Text(distinct.words, text.spread(distinct.codes, -1), text.factor)
    return text, text.words.to_pylist()


def _merged(
    column: Column,
    findings: Findings,
    keep: Sequence[str] = (),
    declared: Sequence[str] = (),
    apart: Sequence[str] = (),
) -> Text:
    """The column with one word for each category, in order, and other spellings merged.

    `keep` and `declared` are as in `present`. If two of `apart` are spelled nearly alike, nothing
    is merged by letter case.
    """
    text, words = _observed(column, keep, declared)
    plain = [_plain(word) for word in words]
    if text.factor and len(set(plain)) < len(plain):  # the levels 1.1 and 1.10
        plain = [tidy(word) for word in words]
    all_flags = all(flag(word) is not None for word in plain)
    # Levels and labelled codes are the file's own: 'a' and 'A' may stand for different things.
    exact = text.factor or column.code_labels or len(set(map(_gist, apart))) < len(apart)
    groups: dict[Hashable, list[int]] = {}
    for position, word in enumerate(plain):
        key: Hashable = word
        if not exact:
            key = flag(word) if all_flags else _gist(word)
        groups.setdefault(key, []).append(position)
    if text.factor:
        gists = Counter(map(_gist, set(plain)))
        if alike := [word for word in dict.fromkeys(plain) if gists[_gist(word)] > 1]:
            findings.warn(
                f"{column.where} declares levels that are spelled nearly alike (",
                data_names(alike),
                "). They are kept apart.",
            )
    members = list(groups.values())
    if len(members) < len(words):
        counts = text.counts()
        for group in members:
            group.sort(key=lambda position: (-counts[position], words[position]))
        mixed = sorted(plain[group[0]] for group in members if len(group) > 1)
        respelled = sum(int(counts[group[1:]].sum()) for group in members if len(group) > 1)
        findings.warn(
            f"{column.where} spells ",
            data_names(mixed),
            " in more than one way. "
            f"{counted(respelled, 'value was', 'values were')} merged with the commonest spelling."
            " To keep them apart, list the levels under 'categorical'.",
        )
    if not text.factor:
        members.sort(key=lambda group: _sort_key(plain[group[0]]))
    names = [plain[group[0]] for group in members]
    numbers = [number for number in map(numeral, names) if number is not None]
    if len(set(numbers)) < len(numbers):
        findings.warn(
            f"{column.where} has codes that are equal as numbers, as 1 and 01 are. "
            "They are kept apart."
        )
    renumbered = np.empty(len(words), np.int32)
    for code, group in enumerate(members):
        for position in group:
            renumbered[position] = code
    unchanged = np.array_equal(renumbered, np.arange(len(words)))
    return Text(strings(names), text.codes if unchanged else text.spread(renumbered, -1))


def _plain(word: str) -> str:
    """'1.0' and '1,0' read '1', as they would in a file that stores numbers."""
    if _DECIMAL.fullmatch(word):
        word = word.replace(",", ".").rstrip("0").rstrip(".")
        return "0" if word == "-0" else word
    return tidy(word)


def _gist(word: str) -> str:
    """Without letter case, full-width forms or a closing full stop."""
    return unicodedata.normalize("NFKC", word).casefold().removesuffix(".")


def _sort_key(word: str) -> tuple[Any, ...]:
    number = numeral(word)
    return (1, word.casefold(), word) if number is None else (0, number, word)


def _names(column: Column, codes: list[str]) -> list[str]:
    """Each code's value label, or the code itself if it has none."""
    names = value_labels(column)
    return [names.get(code, code) for code in codes]


def _categorical(codes: NDArray[Any], names: Sequence[str]) -> pd.Categorical:
    dtype = pd.CategoricalDtype(pd.Index(list(names), dtype="str"))
    return pd.Categorical.from_codes(codes, dtype=dtype, validate=False)
