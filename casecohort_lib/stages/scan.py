"""scan: the batches' fits as one table, with intervals, false discovery rates and any pools."""

import numpy as np
import pandas as pd

from casecohort_lib.errors import EstimationError, Findings, InputError, counted, quoted
from casecohort_lib.stats import wald
from casecohort_lib.study.pools import Pooler, sound_q_values
from casecohort_lib.study.tables import Table, Tables, text


def scan(
    tables: Tables,
    findings: Findings,
    name: str,
    confidence: float,
    per_sd: bool,
    hartung_knapp: bool,
) -> dict[str, Table]:
    batches = [table for key, table in tables.items() if key.startswith("scan/")]
    fits = pd.concat([table.frame for table in batches], ignore_index=True)
    grouped = "group" in fits
    fits = _with_one_reference(fits) if grouped else fits.assign(group=text([""] * len(fits)))
    failed, fragile = (fits["failure"] != "").to_numpy(), (fits["caution"] != "").to_numpy()

    def markers(marked: "pd.Series[bool] | np.ndarray") -> list[str]:
        return list(dict.fromkeys(fits["exposure"][marked]))

    if failed.all():
        first = fits.iloc[0]
        raise EstimationError(
            f"'scan': no marker can be fitted. {first['exposure']}: {first['failure']}"
        )
    unit = fits["sd"].to_numpy() if per_sd else np.ones(len(fits))
    if unscaled := markers(np.isnan(unit) & ~failed):
        raise InputError(
            f"'scan.per_sd' needs the exposure to enter as one number, but for {quoted(unscaled)} "
            "it is a category, a spline or a product with itself. Remove 'per_sd'."
        )
    if names := markers(failed):
        findings.warn(
            f"No fit for {counted(len(names), 'marker')} ({quoted(names)}): "
            "see the column 'failure'."
        )
    if names := markers(fragile):
        findings.warn(
            f"Fragile, and so without a q-value: {counted(len(names), 'marker')} "
            f"({quoted(names)}). One person carries much of the information on each, so its "
            "p-value can be far too small: see the column 'caution'. For skewed markers, write "
            "log(exposure) or quantiles(exposure, 4) in 'formula'."
        )
    if names := markers((fits["lost"] > 0) & ~failed):
        findings.warn(
            f"Some of the sample lack a value for {counted(len(names), 'marker')} (counted in the "
            "column 'lost'). Each marker is handled as in its single analysis, which assumes that "
            "the values are missing at random."
        )
    if names := markers(fits["warnings"] != ""):
        findings.warn(
            f"The fits of {counted(len(names), 'marker')} ({quoted(names)}) have warnings of "
            "their own: see the column 'warnings'."
        )
    estimate, error = (
        fits["estimate"].to_numpy() * unit,
        wald.root(fits["variance"].to_numpy()) * unit,
    )
    df = None if np.isinf(fits["df"]).all() else fits["df"].to_numpy()
    low, high = wald.limits(estimate, error, confidence, df)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = wald.two_sided(estimate / error, df)
    families = list(zip(fits["group"], fits["family"], strict=True))
    table = Table.of(
        {
            "analysis": text([name] * len(fits)),
            "exposure": fits["exposure"],
            "term": fits["term"],
            "estimate": estimate,
            "std_error": error,
            "conf_low": low,
            "conf_high": high,
            "p_value": p_value,
            "q_value": sound_q_values(p_value, fragile, families),
            "variance": fits["variance"] * unit**2,
            "variance_robust": fits["variance_robust"] * unit**2,
            **{
                key: fits[key]
                for key in (
                    "sd",
                    "subjects",
                    "cases",
                    "lost",
                    "failure",
                    "warnings",
                    "group",
                    "family",
                    "caution",
                )
            },
        }
    )
    if not grouped:
        return {"scan": table}
    return {
        "scan": table,
        "pooled": Pooler(name, confidence, hartung_knapp).scan(
            table.frame, batches[0].failed, findings
        ),
    }


def _with_one_reference(fits: pd.DataFrame) -> pd.DataFrame:
    """A group that lacks a marker's reference level compares other levels, under the same names."""
    levels = fits[fits["reference"] != ""]
    usual = levels.groupby("exposure")["reference"].transform(lambda each: each.mode().iloc[0])
    odd = levels.index[levels["reference"] != usual]
    fits.loc[odd, ["estimate", "variance", "variance_robust"]] = np.nan
    fits.loc[odd, "failure"] = "Its lowest level here is not that of the other groups."
    return fits
