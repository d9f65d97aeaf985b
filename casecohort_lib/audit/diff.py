"""Compares two runs: settings, software, inputs, counts and estimates."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib.audit.corrections import corrections_for, faults, is_affected_release
from casecohort_lib.audit.migration import efron_caution, efron_correction, fragility_correction
from casecohort_lib.audit.store import GATHERED
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.study.cautions import PoolCaution
from casecohort_lib.study.quantity_table import QUANTITIES

KEYS = {**GATHERED, "counts": ["analysis", "group", "stratum"]}
_RESULTS = ("estimates", "pooled", "scan")
_COUNTS = {
    "cohort": "subjects",
    "cases": "cases",
    "subcohort": "subcohort",
    "phase_three": "complete",
}
_UNCHANGED = 1e-9  # standard errors


def _named_rows(run: StoredResults, name: str) -> pd.DataFrame:
    """Rows are matched by their terms' text. Their cautions are records."""
    table = run.table(name)
    frame = table.with_records()
    return frame.assign(term=table.frame["term"]) if "term" in frame else frame


def paired(old: StoredResults, new: StoredResults, table: str) -> pd.DataFrame | None:
    """Rows side by side, as `x_old` and `x_new`; `_merge` marks those that one run lacks."""
    frames = [_named_rows(run, table) if run.has(table) else None for run in (old, new)]
    some = next((frame for frame in frames if frame is not None), None)
    if some is None:
        return None
    left, right = (some.iloc[:0] if frame is None else frame for frame in frames)
    right = right.assign(order=np.arange(len(right)))
    merged = left.merge(right, "outer", KEYS[table], suffixes=("_old", "_new"), indicator=True)
    return merged.sort_values("order", kind="stable")


def row_name(row: Mapping[Any, Any], table: str) -> str:
    unsaid = ("start", "end", "quantity" * (table == "pooled" and row["quantity"] == "log_hr"))
    name = " ".join(row[key] for key in KEYS[table] if key not in unsaid and row[key])
    return name if pd.isna(row.get("start")) else f"{name} ({row['start']:g}, {row['end']:g}]"


def differences(old: StoredResults, new: StoredResults) -> dict[str, list[str]]:
    """Lines under each heading; none where nothing differs."""
    software = [
        {**run.manifest["versions"], "code": run.manifest["code_digest"]} for run in (old, new)
    ]
    return {
        "Settings": list(_changes(*(run.manifest["config"]["analyses"] for run in (old, new)))),
        "Versions": list(_changes(software[0], software[1])),
        "Inputs": list(_changes(old.manifest["inputs"], new.manifest["inputs"])),
        "Subjects and cases in each stratum": list(_counts(old, new)),
        "Estimates": [line for table in _RESULTS for line in _shifts(old, new, table)],
        "Warnings": list(_warnings(old.manifest["warnings"], new.manifest["warnings"])),
    }


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], path: str = "") -> Iterator[str]:
    def shown(value: Any) -> str:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        return text if len(text) <= 100 else f"{text[:97]}..."

    for key in {**old, **new}:
        if key not in old or key not in new:
            value = shown(new.get(key, old.get(key)))
            yield f"{path}{key}: {'added' if key in new else 'removed'} ({value})"
        elif isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from _changes(old[key], new[key], f"{path}{key}.")
        elif old[key] != new[key]:
            yield f"{path}{key}: {shown(old[key])} -> {shown(new[key])}"


def _counts(old: StoredResults, new: StoredResults) -> Iterator[str]:
    rows = paired(old, new, "counts")
    for row in [] if rows is None else rows.to_dict("records"):
        values = {
            label: [
                "none" if pd.isna(n) else f"{n:.0f}" for n in (row[f"{k}_old"], row[f"{k}_new"])
            ]
            for k, label in _COUNTS.items()
        }
        if any(before != after for before, after in values.values()):
            parts = (
                f"{label} {' -> '.join(dict.fromkeys(both))}" for label, both in values.items()
            )
            yield f"{row_name(row, 'counts')}: {', '.join(parts)}"


def _shifts(old: StoredResults, new: StoredResults, table: str) -> Iterator[str]:
    """Hazard ratios repeat the log hazard ratios, on whose scale a shift is measured."""
    rows = paired(old, new, table)
    twins = {quantity.twin for quantity in QUANTITIES.values() if quantity.twin}
    for row in [] if rows is None else rows.to_dict("records"):
        if row.get("quantity") in twins:
            continue
        name = row_name(row, table)
        before, after, error = row["estimate_old"], row["estimate_new"], row["std_error_old"]
        if pd.isna(before) != pd.isna(after):
            yield f"{name}: " + (
                f"added ({after:.6g})" if pd.isna(before) else f"removed ({before:.6g})"
            )
        elif not np.allclose(
            [before, error],
            [after, row["std_error_new"]],
            rtol=0,
            atol=_UNCHANGED * error if 0 < error < np.inf else 0,
            equal_nan=True,
        ):
            shift = f"{(after - before) / error:+.3g} SE" if error > 0 else "no former SE"
            yield (
                f"{name}: {before:.6g} -> {after:.6g} ({shift}; "
                f"SE {error:.4g} -> {row['std_error_new']:.4g})"
            )


def _warnings(old: Mapping[str, list[str]], new: Mapping[str, list[str]]) -> Iterator[str]:
    for word, these, those in (("gone", old, new), ("new", new, old)):
        for analysis, messages in these.items():
            yield from (
                f"{analysis}, {word}: {m}" for m in messages if m not in those.get(analysis, ())
            )


def disagreements(old: StoredResults, new: StoredResults, tolerance: float) -> list[str]:
    """Each number of `old` that `new` does not give again, within a relative tolerance.

    A number that may be near 0 is measured against its row's standard error, or variance, as well.
    """
    lines = []
    for table in KEYS:
        if not old.has(table) or (rows := paired(old, new, table)) is None:
            continue
        if is_affected_release(old.manifest["versions"]):  # later ones give more rows
            rows = rows[(rows["_merge"] != "right_only") | (table != "tests")]
        wrong = pd.Series("", index=rows.index).mask(rows["_merge"] != "both", "the row")
        fragile = (
            set(rows["analysis"][rows["caution_new"].fillna("").map(bool)])
            if table == "scan"
            else set()
        )
        error = rows["std_error_old"].fillna(0) if "std_error_old" in rows else 0
        for column in (
            c.removesuffix("_old")
            for c in rows.select_dtypes("number").columns
            if c.endswith("_old")
        ):
            if f"{column}_new" not in rows:
                continue
            before, after = rows[f"{column}_old"], rows[f"{column}_new"]
            scale = before.abs()
            if column.startswith(("variance", "tau2")):
                scale = scale + error**2
            elif column.startswith(("estimate", "conf_", "prediction_")):
                scale = scale + error
            elif column.endswith(("_value", "i2", "statistic")):
                scale = scale + 1
            near = ((before - after).abs() <= tolerance * scale) & np.isfinite(scale)
            same = near | (before == after)
            wrong = wrong.mask((wrong == "") & ~same & ~(before.isna() & after.isna()), column)
        lines += [
            _correction(old, table, row, what, fragile)
            or f"{table}.parquet, {row_name(row, table)}: {what} differs when recomputed"
            for row, what in zip(
                rows[wrong != ""].to_dict("records"), wrong[wrong != ""], strict=True
            )
        ]
    return list(dict.fromkeys(lines))


def _correction(
    old: StoredResults, table: str, row: Mapping[Any, Any], column: str, fragile: set[str]
) -> str | None:
    """Why a number of an earlier release is no longer given, if a correction is the reason."""
    settings = old.analyses[row["analysis"]]
    if old.manifest["format_version"] == 1:
        if table == "estimates" and efron_caution(row["quantity"], settings.method.efron):
            return efron_correction(settings)
        caution = row.get("caution_new")
        left_out = isinstance(caution, PoolCaution) and bool(caution.left_out)
        if left_out or (column == "q_value" and settings.name in fragile):
            return fragility_correction(settings.name)
    kind = row.get("quantity") or row.get("test") or "log_hr"
    known = corrections_for(settings, old.manifest["versions"])
    if not (causes := [each for each in known if each.reaches(table, kind)]):
        return None
    return (
        f"Analysis {settings.name!r}: numbers in {table}.parquet differ when recomputed. The "
        f"release that made them {faults(causes)}. That has been corrected: run the study again."
    )
