"""Holds stored numbers against those of a new run, for `verify --recompute`."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from casecohort_lib.audit.corrections import corrections_for, faults, is_affected_release
from casecohort_lib.audit.migration import efron_caution, efron_correction, fragility_correction
from casecohort_lib.audit.pairing import KEYS, Pair, paired, row_name
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.study.cautions import Caution, PoolCaution


def disagreements(old: StoredResults, new: StoredResults, tolerance: float) -> list[str]:
    """A line for each row of `old` that `new` does not give again, within a relative tolerance.

    Where a known correction is the reason, one line says so for all its rows.
    """
    lines = []
    for table in KEYS:
        rows = paired(old, new, table) if old.has(table) else None
        if rows is None:
            continue
        if table == "tests" and is_affected_release(old.manifest["versions"]):
            rows = rows[rows["_merge"] != "right_only"]  # later releases give more tests
        with_fragile_markers = _fragile_analyses(rows) if table == "scan" else set()
        wrong = _first_difference(rows, tolerance)
        for row, what in zip(rows[wrong != ""].to_dict("records"), wrong[wrong != ""], strict=True):
            lines.append(
                _correction(old, table, row, what, with_fragile_markers)
                or f"{table}.parquet, {row_name(row, table)}: {what} differs when recomputed"
            )
    return list(dict.fromkeys(lines))


def _fragile_analyses(rows: pd.DataFrame) -> set[str]:
    pairs = zip(rows["analysis"], rows["caution_new"], strict=True)
    return {analysis for analysis, caution in pairs if isinstance(caution, Caution) and caution}


def _first_difference(rows: pd.DataFrame, tolerance: float) -> "pd.Series[str]":
    """For each row: the first column that differs, 'the row' if one run lacks it, or ''."""
    wrong = pd.Series("", index=rows.index).mask(rows["_merge"] != "both", "the row")
    for name in rows.select_dtypes("number").columns:
        column = name.removesuffix("_old")
        if column == name or f"{column}_new" not in rows:
            continue
        before, after = rows[name], rows[f"{column}_new"]
        scale = before.abs() + _least_scale(rows, column)
        near = ((before - after).abs() <= tolerance * scale) & np.isfinite(scale)
        same = near | (before == after) | (before.isna() & after.isna())
        wrong = wrong.mask((wrong == "") & ~same, column)
    return wrong


def _least_scale(rows: pd.DataFrame, column: str) -> "pd.Series[float] | float":
    """A number that may be near 0 is also measured against its row's standard error, or 1."""
    error = rows["std_error_old"].fillna(0) if "std_error_old" in rows else 0.0
    if column.startswith(("variance", "tau2")):
        return error**2
    if column.startswith(("estimate", "conf_", "prediction_")):
        return error
    return 1.0 if column.endswith(("_value", "i2", "statistic")) else 0.0


def _correction(
    old: StoredResults, table: str, row: Pair, column: str, with_fragile_markers: Collection[str]
) -> str | None:
    """Why a number of an earlier release is no longer given, if a correction is the reason."""
    settings = old.analyses[row["analysis"]]
    if old.manifest["format_version"] == 1:
        if table == "estimates" and efron_caution(row["quantity"], settings.method.efron):
            return efron_correction(settings)
        caution = row.get("caution_new")
        lost_a_group = isinstance(caution, PoolCaution) and bool(caution.left_out)
        if lost_a_group or (column == "q_value" and settings.name in with_fragile_markers):
            return fragility_correction(settings.name)
    kind = row.get("quantity") or row.get("test") or "log_hr"
    known = corrections_for(settings, old.manifest["versions"])
    causes = [each for each in known if each.reaches(table, kind)]
    if not causes:
        return None
    return (
        f"Analysis {settings.name!r}: numbers in {table}.parquet differ when recomputed. The "
        f"release that made them {faults(causes)}. That has been corrected: run the study again."
    )
