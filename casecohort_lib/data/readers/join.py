"""Lines up a joined file's rows with the main file's, by identifier."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.storage import to_numpy
from casecohort_lib.data.values.dates import dates
from casecohort_lib.data.values.ids import identifiers
from casecohort_lib.errors import Findings, counted, quoted


def line_up(main: Column, joined: Column, findings: Findings) -> NDArray[Any]:
    """For each row of the main file, the position of its row in the joined one, or -1."""
    ours, theirs = (pa.array(identifiers(column, findings)) for column in (main, joined))
    index = _positions(ours, theirs)
    if _unused(index, len(theirs)):
        index = _matched_loosely(index, ours, theirs, joined, findings)
    strangers = _unused(index, len(theirs))
    if (index < 0).all():
        findings.problem(
            f"{joined.where} shares no identifier with {main.file}: it has "
            f"{quoted(theirs[:2].to_pylist())} where that has {quoted(ours[:2].to_pylist())}. "
            "Check `id`, and the `id` of the entry in data.join."
        )
        return index
    if strangers:
        findings.warn(
            f"{joined.file}: {counted(strangers, 'row has', 'rows have')} an identifier that is "
            f"not in {main.file}. Unmatched rows are left out."
        )
    return index


def one_of(copies: Sequence[Column], findings: Findings) -> Column:
    """Of a column that several files hold, the copy that covers most people.

    It is a problem if the copies disagree.
    """
    if len(copies) == 1:
        return copies[0]
    fullest = max(copies, key=lambda column: np.count_nonzero(column.row_numbers))
    for other in (column for column in copies if column is not fullest):
        differs = (np.asarray(other.row_numbers) > 0) & ~_equal(fullest, other)
        if differs.any():
            findings.problem(
                f"Column {other.name!r} is in {fullest.file} and {other.file}, which differ for "
                f"{counted(int(differs.sum()), 'person', 'people')} ({other.rows(differs)} of "
                f"{other.file}). Correct it, or rename or remove it in one of the files."
            )
    return fullest


def _equal(one: Column, other: Column) -> NDArray[np.bool_]:
    """Row by row, whether two columns say the same, however their files spell it."""
    kinds = {values.kind(one), values.kind(other)}
    trial = Findings()
    if kinds == {"date"}:
        first = dates(one, trial)
        second = dates(other, trial)
        same = (first == second) | (np.isnat(first) & np.isnat(second))
    elif "text" not in kinds and kinds != {"labelled"}:
        # R writes 15 digits to a CSV file.
        numbers = [values.numbers(column, trial) for column in (one, other)]
        same = np.isclose(numbers[0], numbers[1], rtol=1e-14, atol=0, equal_nan=True)
    else:
        same = None
    if same is not None and not trial.problems:
        return np.asarray(same)
    ours, theirs = (values.labels(column, Findings()) for column in (one, other))
    found = values.match_labels(theirs.categories, list(ours.categories))
    codes = np.array([*(-2 if at is None else at for at in found), -1])
    return np.asarray(codes[theirs.codes] == ours.codes)


def _positions(ours: Any, theirs: Any) -> NDArray[Any]:
    return to_numpy(pc.index_in(ours, theirs, skip_nulls=True).fill_null(-1))


def _unused(index: NDArray[Any], length: int) -> int:
    """How many of the joined file's `length` rows the index never points to."""
    return int((np.bincount(index[index >= 0], minlength=length) == 0).sum())


def _matched_loosely(
    index: NDArray[Any], ours: Any, theirs: Any, joined: Column, findings: Findings
) -> NDArray[Any]:
    """The index with identifiers matched regardless of leading zeros and letter case.

    Spreadsheets drop leading zeros. If ignoring them could confuse two people, the index is
    unchanged.
    """
    loose = [
        pc.replace_substring_regex(pc.utf8_lower(words), "^0+([0-9]+)$", r"\1")
        for words in (ours, theirs)
    ]
    wider = _positions(*loose)
    gained = (index < 0) & (wider >= 0)
    if not gained.any():
        return index
    if any(
        len(pc.unique(after)) < len(pc.unique(before))
        for before, after in zip((ours, theirs), loose, strict=True)
    ):
        return index
    findings.warn(
        f"{joined.file}: {counted(int(gained.sum()), 'identifier was', 'identifiers were')} "
        "matched by ignoring leading zeros and letter case."
    )
    return wider
