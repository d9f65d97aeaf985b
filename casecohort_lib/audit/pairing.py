"""Sets the rows of two runs' tables side by side."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from casecohort_lib.audit.store import GATHERED
from casecohort_lib.audit.stored import StoredResults

KEYS = {**GATHERED, "counts": ["analysis", "group", "stratum"]}
"""The tables that can be compared, and the columns that name a row."""

Pair: TypeAlias = Mapping[Hashable, Any]
"""A row of `paired`."""


def _rows(run: StoredResults, name: str) -> pd.DataFrame:
    """Rows are matched by their terms' text, which every format has. Cautions stay records."""
    table = run.table(name)
    frame = table.with_records()
    return frame.assign(term=table.frame["term"]) if "term" in frame else frame


def paired(old: StoredResults, new: StoredResults, table: str) -> pd.DataFrame | None:
    """Each column twice, as `x_old` and `x_new`, in the new run's order. None if neither has it.

    The column `_merge` is 'both', or 'left_only' or 'right_only' for a row that one run lacks.
    """
    frames = [_rows(run, table) if run.has(table) else None for run in (old, new)]
    some = next((frame for frame in frames if frame is not None), None)
    if some is None:
        return None
    left, right = (some.iloc[:0] if frame is None else frame for frame in frames)
    right = right.assign(order=np.arange(len(right)))
    merged = left.merge(
        right, how="outer", on=KEYS[table], suffixes=("_old", "_new"), indicator=True
    )
    return merged.sort_values("order", kind="stable")


def row_name(row: Pair, table: str) -> str:
    """For a message, as in 'main pure_risk typical (0, 5]'."""
    unsaid = {"start", "end"}
    if table == "pooled" and row["quantity"] == "log_hr":
        unsaid.add("quantity")
    name = " ".join(row[key] for key in KEYS[table] if key not in unsaid and row[key])
    return name if pd.isna(row.get("start")) else f"{name} ({row['start']:g}, {row['end']:g}]"
