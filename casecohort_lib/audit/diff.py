"""Compares two runs: settings, software, inputs, counts and estimates."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib.audit.pairing import Pair, paired, row_name
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.study.quantity_table import QUANTITIES

_RESULTS = ("estimates", "pooled", "scan")
_COUNTS = {
    "cohort": "subjects",
    "cases": "cases",
    "subcohort": "subcohort",
    "phase_three": "complete",
}
_UNCHANGED = 1e-9  # standard errors


def differences(old: StoredResults, new: StoredResults) -> dict[str, list[str]]:
    """By heading, a line for each thing that differs."""
    before, after = old.manifest, new.manifest
    return {
        "Settings": list(_changes(before["config"]["analyses"], after["config"]["analyses"])),
        "Versions": list(_changes(_software(old), _software(new))),
        "Inputs": list(_changes(before["inputs"], after["inputs"])),
        "Subjects and cases in each stratum": list(_counts(old, new)),
        "Estimates": [line for table in _RESULTS for line in _shifts(old, new, table)],
        "Warnings": list(_warnings(before["warnings"], after["warnings"])),
    }


def _software(run: StoredResults) -> dict[str, str]:
    return {**run.manifest["versions"], "code": run.manifest["code_digest"]}


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], path: str = "") -> Iterator[str]:
    """A line for each key, at any depth, that was added, removed or given another value."""

    def shown(value: object) -> str:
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


def _pairs(old: StoredResults, new: StoredResults, table: str) -> list[Pair]:
    rows = paired(old, new, table)
    return [] if rows is None else list(rows.to_dict("records"))


def _counts(old: StoredResults, new: StoredResults) -> Iterator[str]:
    def shown(count: float) -> str:
        return "none" if pd.isna(count) else f"{count:.0f}"

    for row in _pairs(old, new, "counts"):
        parts, changed = [], False
        for column, label in _COUNTS.items():
            before, after = shown(row[f"{column}_old"]), shown(row[f"{column}_new"])
            parts.append(f"{label} {before}" if before == after else f"{label} {before} -> {after}")
            changed |= before != after
        if changed:
            yield f"{row_name(row, 'counts')}: {', '.join(parts)}"


def _shifts(old: StoredResults, new: StoredResults, table: str) -> Iterator[str]:
    """Hazard ratios are passed over: they repeat their logs, on whose scale a shift is measured."""
    twins = {quantity.twin for quantity in QUANTITIES.values() if quantity.twin}
    for row in _pairs(old, new, table):
        if row.get("quantity") not in twins and (shift := _shift(row)):
            yield f"{row_name(row, table)}: {shift}"


def _shift(row: Pair) -> str | None:
    """How an estimate and its standard error changed, if they did."""
    before, after = row["estimate_old"], row["estimate_new"]
    error, new_error = row["std_error_old"], row["std_error_new"]
    if pd.isna(before) != pd.isna(after):
        return f"added ({after:.6g})" if pd.isna(before) else f"removed ({before:.6g})"
    tolerance = _UNCHANGED * error if 0 < error < np.inf else 0
    if np.allclose([before, error], [after, new_error], rtol=0, atol=tolerance, equal_nan=True):
        return None
    size = f"{(after - before) / error:+.3g} SE" if error > 0 else "no former SE"
    return f"{before:.6g} -> {after:.6g} ({size}; SE {error:.4g} -> {new_error:.4g})"


def _warnings(old: Mapping[str, list[str]], new: Mapping[str, list[str]]) -> Iterator[str]:
    for word, these, those in (("gone", old, new), ("new", new, old)):
        for analysis, messages in these.items():
            for message in messages:
                if message not in those.get(analysis, ()):
                    yield f"{analysis}, {word}: {message}"
