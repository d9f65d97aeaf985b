"""Identifiers: one distinct text for each person."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.columns import Column, Spelling
from casecohort_lib.data.storage import LARGEST_EXACT_INTEGER, Text, to_numpy
from casecohort_lib.data.values.missing import describe, present
from casecohort_lib.errors import Findings, counted


def identifiers(
    column: Column, findings: Findings, on_repeats: str | None = "Keep one row for each person."
) -> "pd.Series[str]":
    """Each row's identifier, as text. It is a problem if one is missing or repeated.

    `on_repeats` is the advice to give for a repeat, or None if repeats are allowed.
    """
    # A missing code such as 999 is meant for measurements: somebody may well be number 999.
    column = replace(column, spelling=Spelling(), code_labels={})
    keys = _whole_numbers(column, findings)
    if keys is not None:
        words = pa.array(keys).cast(pa.large_string())
        distinct = _distinct_integers(keys)
    else:
        text = present(column)
        words = text.words
        if pc.any(pc.ends_with(words, ".0")).as_py() or pc.any(pc.ends_with(words, "00")).as_py():
            words = pc.replace_substring_regex(words, r"^([0-9]+)\.0{1,2}$", r"\1")
        words = words.take(pa.array(text.codes, mask=text.codes < 0))
        distinct = _all_distinct(words.drop_null())
    series: pd.Series[str] = pd.Series(pd.array(words, dtype="str"), name=column.name, copy=False)
    if words.null_count:
        findings.problem(
            f"{column.where} lacks {counted(words.null_count, 'identifier')} "
            f"({column.rows(to_numpy(words.is_null()))}). Give each row one, or remove the row."
        )
    if not distinct and on_repeats:
        bad = (series.duplicated(keep=False) & series.notna()).to_numpy()
        findings.problem(
            f"{describe(column, bad, 'is a duplicate identifier', 'are duplicate identifiers')} "
            f"{on_repeats}"
        )
    return series


def _whole_numbers(column: Column, findings: Findings) -> NDArray[Any] | None:
    """The identifiers as integers, if that is what they all are."""
    values = column.cells
    if isinstance(values, Text) or values.dtype.kind not in "iuf":
        return None
    if values.dtype.kind != "f":
        return values
    exact = LARGEST_EXACT_INTEGER if values.dtype.itemsize >= 8 else 2**24
    if (bad := np.abs(values) > exact).any():
        rounded = "too long to be stored exactly as a number"
        findings.problem(
            f"{describe(column, bad, 'is ' + rounded, 'are ' + rounded)} Store them as text."
        )
        return None
    return values.astype(np.int64) if (values == np.floor(values)).all() else None


def _distinct_integers(keys: NDArray[Any]) -> bool:
    if (keys[1:] > keys[:-1]).all():
        return True
    if keys.min() >= 0 and keys.max() < 16 * len(keys):
        seen = np.zeros(int(keys.max()) + 1, bool)
        seen[keys] = True
        return int(np.count_nonzero(seen)) == len(keys)
    ordered = np.sort(keys)
    return bool((ordered[1:] != ordered[:-1]).all())


def _all_distinct(words: Any) -> bool:
    """Whether no word repeats. Whole numbers are sorted, which takes far less memory."""
    try:
        if _distinct_integers(to_numpy(words.cast(pa.int64()))):
            return True
    except pa.ArrowInvalid:
        pass
    return len(pc.unique(words)) == len(words)
