"""Reads and blanks the rows of a table."""

from collections.abc import Iterable, Sequence
from math import inf, isnan, nan
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from casecohort_lib.study.cautions import SOUND
from casecohort_lib.study.tables import objects

Row: TypeAlias = dict[str, Any]
"""One row of a table, by column. Terms, cautions and steps are records."""


Interval: TypeAlias = tuple[float, float]
ALWAYS: Interval = (-inf, inf)
"""All of follow-up."""


def interval_of(row: Row) -> Interval:
    """The interval of time that a row is for: `ALWAYS`, if it states none."""
    return ALWAYS if isnan(row.get("start", nan)) else (row["start"], row["end"])


def rows_of(frame: pd.DataFrame | None) -> list[Row]:
    """Each has a `group`, which is empty without `by`."""
    if frame is None:
        return []
    names = list(map(str, frame.columns))
    columns = [frame[name].tolist() for name in names]
    values = zip(*columns, strict=True)
    return [{"group": "", **dict(zip(names, own, strict=True))} for own in values]


def blanked(frame: pd.DataFrame, marks: Sequence[bool], columns: Iterable[str]) -> pd.DataFrame:
    """The table with these columns emptied in the marked rows, which become `withheld`."""
    if not any(marks):
        return frame
    hidden = np.array(marks, dtype=bool)
    found = frame.assign(**{name: frame[name].mask(hidden) for name in columns if name in frame})
    found["withheld"] = hidden | frame.get("withheld", False)
    if "caution" in frame:  # it would be of a number that is not there
        pairs = zip(marks, frame["caution"], strict=True)
        found["caution"] = objects([SOUND if gone else caution for gone, caution in pairs])
    return found


def without(frame: pd.DataFrame, marks: Sequence[bool]) -> pd.DataFrame:
    """The table without the marked rows."""
    return frame[~np.array(marks, dtype=bool)] if any(marks) else frame
