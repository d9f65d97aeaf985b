"""Pools each log hazard ratio over the groups of `by`, or over sites' bundles."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings
from casecohort_lib.stats import pooling
from casecohort_lib.study.tables import Table


def pooled_table(
    estimates: pd.DataFrame,
    terms: Sequence[str],
    left_out: Mapping[str, Mapping[str, str]],
    name: str,
    confidence: float,
    hartung_knapp: bool,
    findings: Findings,
) -> Table:
    """`left_out` gives, for each term, the groups without an estimate and the reason."""
    estimates = estimates[estimates["quantity"] == "log_hr"]
    rows = []
    for term in terms:
        found = estimates[estimates["term"] == term]
        usable = np.isfinite(found["variance"]) & (found["variance"] > 0)
        reasons = {**left_out[term], **dict.fromkeys(found["group"][~usable], "it has no variance")}
        estimate, variance = found.loc[usable, ["estimate", "variance"]].to_numpy().T
        if len(estimate) < 2:
            findings.warn(f"Fewer than two groups estimate {term!r}, so there is nothing to pool.")
        pools = pooling.pool(estimate, variance, confidence, hartung_knapp)
        excluded = "; ".join(f"{group}: {reasons[group]}" for group in sorted(reasons))
        rows += [
            (name, term, method, *asdict(each).values(), excluded)
            for method, each in zip(("fixed", "random"), pools, strict=True)
        ]
    statistics = [field.name for field in fields(pooling.Pooled)]
    return Table(
        pd.DataFrame(rows, columns=["analysis", "term", "method", *statistics, "left_out"])
    )
