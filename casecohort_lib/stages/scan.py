"""scan: the batches' fits as one table, with intervals and false discovery rates."""

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings, InputError, counted, quoted
from casecohort_lib.stats import wald
from casecohort_lib.stats.pooling import benjamini_hochberg
from casecohort_lib.study.tables import Table, Tables, text


def scan(
    tables: Tables, findings: Findings, name: str, confidence: float, per_sd: bool
) -> dict[str, Table]:
    fits = pd.concat([table.frame for table in tables.values()], ignore_index=True)
    failed = (fits["failure"] != "").to_numpy()

    def markers(chosen: "pd.Series[bool] | np.ndarray") -> list[str]:
        return list(dict.fromkeys(fits["exposure"][chosen]))

    if failed.all():
        first = fits.iloc[0]
        raise InputError(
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
    low, high = wald.limits(estimate, error, confidence)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = wald.two_sided(estimate / error)
    q_value = np.full(len(fits), np.nan)
    for rows in fits.groupby("family").indices.values():
        q_value[rows] = benjamini_hochberg(p_value[rows])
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
            "q_value": q_value,
            "variance": fits["variance"] * unit**2,
            "variance_robust": fits["variance_robust"] * unit**2,
            **{
                key: fits[key] for key in ("sd", "subjects", "cases", "lost", "failure", "warnings")
            },
        }
    )
    return {"scan": table}
