"""Lines up a joined file's rows with the main file's, by identifier."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.columns import Column
from casecohort_lib.data.storage import to_numpy
from casecohort_lib.data.values.ids import identifiers
from casecohort_lib.errors import Findings, counted, quoted


def line_up(main: Column, joined: Column, findings: Findings) -> NDArray[Any]:
    """For each row of the main file, the position of its row in the joined one, or -1."""
    ours, theirs = (pa.array(identifiers(column, findings)) for column in (main, joined))
    index = _positions(ours, theirs)
    if _unused(index, len(theirs)):
        index = _forgiving(index, ours, theirs, joined, findings)
    absent, strangers = int((index < 0).sum()), _unused(index, len(theirs))
    if absent == len(index):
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
    if absent:
        findings.warn(
            f"{joined.file} has no row for {absent:,} of the {len(index):,} people in "
            f"{main.file}. Its columns are missing for them."
        )
    return index


def _positions(ours: Any, theirs: Any) -> NDArray[Any]:
    return to_numpy(pc.index_in(ours, theirs, skip_nulls=True).fill_null(-1))


def _unused(index: NDArray[Any], length: int) -> int:
    return int((np.bincount(index[index >= 0], minlength=length) == 0).sum())


def _forgiving(
    index: NDArray[Any], ours: Any, theirs: Any, joined: Column, findings: Findings
) -> NDArray[Any]:
    """Spreadsheets drop leading zeros. That is undone if it cannot confuse two people."""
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
