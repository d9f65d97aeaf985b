"""scan: the batches' fits as one table, with intervals, false discovery rates and any pools."""

import pandas as pd

from casecohort_lib.errors import EstimationError, Findings, InputError, counted, quoted
from casecohort_lib.study.pools import Pooler
from casecohort_lib.study.scans import (
    OTHER_REFERENCE,
    as_failed,
    markers_in,
    scan_table,
    with_other_reference,
)
from casecohort_lib.study.tables import Table, Tables, text


def scan(
    tables: Tables,
    findings: Findings,
    name: str,
    confidence: float,
    per_sd: bool,
    hartung_knapp: bool,
) -> dict[str, Table]:
    """The table `scan` and, with `by`, the table `pooled`."""
    batches = [table for key, table in tables.items() if key.startswith("scan/")]
    fits = pd.concat([table.with_records() for table in batches], ignore_index=True)
    grouped = "group" in fits
    if grouped:
        fits = as_failed(fits, with_other_reference(fits), OTHER_REFERENCE)
    else:
        fits = fits.assign(group=text([""] * len(fits)))
    _raise_if_unusable(fits, per_sd)
    _warn(fits, findings)
    made = {"scan": scan_table(fits, name, confidence, per_sd)}
    if grouped:
        pooler = Pooler(name, confidence, hartung_knapp)
        made["pooled"] = pooler.scan(made["scan"], batches[0].failed, findings)
    return made


def _raise_if_unusable(fits: pd.DataFrame, per_sd: bool) -> None:
    fitted = fits["failure"] == ""
    if not fitted.any():
        first = fits.iloc[0]
        raise EstimationError(
            f"'scan': no marker can be fitted. {first['exposure']}: {first['failure']}"
        )
    if per_sd and (unscaled := markers_in(fits, fitted & fits["sd"].isna())):
        raise InputError(
            f"'scan.per_sd' needs the exposure to enter as one number, but for {quoted(unscaled)} "
            "it is a category, a spline or a product with itself. Remove 'per_sd'."
        )


def _warn(fits: pd.DataFrame, findings: Findings) -> None:
    fitted = fits["failure"] == ""
    if names := markers_in(fits, ~fitted):
        findings.warn(
            f"No fit for {counted(len(names), 'marker')} ({quoted(names)}): "
            "see the column 'failure'."
        )
    if names := markers_in(fits, fits["caution"].map(bool)):
        findings.warn(
            f"Fragile, and so without a q-value: {counted(len(names), 'marker')} "
            f"({quoted(names)}). One person carries much of the information on each, so its "
            "p-value can be far too small: see the column 'caution'. For skewed markers, write "
            "log(exposure) or quantiles(exposure, 4) in 'formula'."
        )
    if names := markers_in(fits, fitted & (fits["lost"] > 0)):
        findings.warn(
            f"Some of the sample lack a value for {counted(len(names), 'marker')} (counted in the "
            "column 'lost'). Each marker is handled as in its single analysis, which assumes that "
            "the values are missing at random."
        )
    if names := markers_in(fits, fits["warnings"] != ""):
        findings.warn(
            f"The fits of {counted(len(names), 'marker')} ({quoted(names)}) have warnings of "
            "their own: see the column 'warnings'."
        )
