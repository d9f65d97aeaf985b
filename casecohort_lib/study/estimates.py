"""The one way from estimates of any kind to the rows of `estimates`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats import wald
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.estimands import COMPONENTS, LOG, Estimates, design_based
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Table, text


@dataclass(frozen=True)
class Rows:
    """Estimates of one quantity, with a name for each."""

    quantity: str
    terms: list[str]
    estimates: Estimates
    interval: Sequence[float] = (math.nan, math.nan)
    twin: str | None = None  # for logarithms, the quantity that repeats them as ratios

    def where(self, keep: Bools) -> "Rows":
        return replace(self, terms=chosen(self.terms, keep), estimates=self.estimates[keep])


def wald_columns(estimates: Estimates, confidence: float) -> dict[str, Floats]:
    low, high = estimates.limits(confidence)
    error = wald.root(design_based(estimates.variance))
    return {"estimate": estimates.value, "std_error": error, "conf_low": low, "conf_high": high}


def components(parts: Floats, name: str, split: bool) -> dict[str, Floats]:
    """Only the weighted estimator has a `split` into phases."""
    columns = {name: design_based(parts)}
    for part, values in zip(COMPONENTS, parts, strict=True):
        known = split or part == "robust"
        columns[f"{name}_{part}"] = values if known else np.full(len(values), np.nan)
    return columns


def _blocks(rows: Rows, confidence: float, split: bool) -> Iterator[dict[str, Any]]:
    estimates, size = rows.estimates, len(rows.terms)
    block = {
        "quantity": [rows.quantity] * size,
        "term": rows.terms,
        "start": np.full(size, float(rows.interval[0])),
        "end": np.full(size, float(rows.interval[1])),
        **wald_columns(estimates, confidence),
        "p_value": estimates.p_value if rows.twin else np.full(size, np.nan),
        **components(estimates.variance, "variance", split),
    }
    yield block
    if rows.twin:
        ratio = replace(estimates, value=np.exp(estimates.value), scale=LOG)
        yield {
            **block,
            "quantity": [rows.twin] * size,
            **wald_columns(ratio, confidence),
            **{name: np.exp(block[name]) for name in ("conf_low", "conf_high")},
            **components(ratio.variance, "variance", split),
        }


def estimates_table(
    rows: Sequence[Rows], name: str, confidence: float, split: bool, findings: Findings
) -> Table:
    with np.errstate(all="ignore"):
        blocks = [block for each in rows for block in _blocks(each, confidence, split)]
    columns = {
        key: text([item for block in blocks for item in block[key]])
        if isinstance(first, list)
        else np.concatenate([block[key] for block in blocks])
        for key, first in blocks[0].items()
    }
    terms = list(columns["term"])
    if negative := dict.fromkeys(chosen(terms, columns["variance"] < 0)):
        findings.warn(
            f"The variance of {quoted(negative)} comes out negative, so there is no interval. "
            "The sample is too small for this design."
        )
    return Table(
        {"analysis": text([name] * len(terms)), "group": text([""] * len(terms)), **columns}
    )
