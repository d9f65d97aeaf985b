"""The one way from estimates of any kind to the rows of `estimates`, and another to `tests`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats import rubin, wald
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.estimands import COMPONENTS, LOG, Estimates, Scale, design_based
from casecohort_lib.stats.estimands.scales import rescaled
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Table, text

TWINS = {
    "log_hr": "hazard_ratio",
    "log_contrast": "contrast",
    "subgroup_log_hr": "subgroup_hazard_ratio",
    "trend_log_hr": "trend_hazard_ratio",
    "competing_log_hr": "competing_hazard_ratio",
}
"""Each log ratio, and the quantity that repeats it on the ratio scale. These are pooled."""

_TESTED = (*TWINS, "risk_difference", "risk_ratio")


@dataclass(frozen=True)
class Rows:
    """Estimates of one quantity, with a name for each."""

    quantity: str
    terms: list[str]
    estimates: Estimates
    interval: Sequence[float] = (math.nan, math.nan)
    cautions: Sequence[str] = ()  # one for each term, if any
    limits_on: Scale | None = None  # if not on the scale on which copies are combined

    def where(self, keep: Bools) -> "Rows":
        cautions = chosen(self.cautions, keep) if self.cautions else ()
        return replace(
            self, terms=chosen(self.terms, keep), estimates=self.estimates[keep], cautions=cautions
        )

    @property
    def shown(self) -> Estimates:
        return (
            self.estimates if self.limits_on is None else rescaled(self.estimates, self.limits_on)
        )

    @property
    def caution_column(self) -> list[str]:
        return list(self.cautions) or [""] * len(self.terms)


@dataclass(frozen=True)
class Test:
    """That all the estimates are 0."""

    quantity: str
    terms: list[str]  # just one
    estimates: Estimates
    cautions: Sequence[str]

    @classmethod
    def of(cls, test: str, term: str, estimates: Estimates, cautions: Sequence[str]) -> "Test":
        return cls(test, [term], estimates, ["it rests on a fragile estimate" * any(cautions)])


@dataclass(frozen=True)
class Curve:
    """Points of a curve, with further columns that say where each is."""

    rows: Rows
    columns: dict[str, Any]

    @property
    def key(self) -> tuple[object, ...]:
        """What tells it from the other curves of its table."""
        ends = [self.columns[name][-1] for name in ("start", "end") if name in self.columns]
        return self.rows.quantity, *self.rows.terms, *ends


def differences(count: int) -> Floats:
    """Each of some estimates but the first, less the first: (count − 1, count)."""
    return np.asarray(np.eye(count)[1:] - np.eye(count)[0])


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


def _named(rows: Rows) -> dict[str, Any]:
    size = len(rows.terms)
    start, end = (np.full(size, float(each)) for each in rows.interval)
    return {"quantity": [rows.quantity] * size, "term": rows.terms, "start": start, "end": end}


def _blocks(rows: Rows, confidence: float, split: bool) -> Iterator[dict[str, Any]]:
    estimates, size = rows.shown, len(rows.terms)
    block = {
        **_named(rows),
        **wald_columns(estimates, confidence),
        "p_value": estimates.p_value if rows.quantity in _TESTED else np.full(size, np.nan),
        **components(estimates.variance, "variance", split),
        "caution": rows.caution_column,
    }
    yield block
    if twin := TWINS.get(rows.quantity):
        ratio = replace(estimates, value=np.exp(estimates.value), scale=LOG)
        yield {
            **block,
            "quantity": [twin] * size,
            **wald_columns(ratio, confidence),
            **{name: np.exp(block[name]) for name in ("conf_low", "conf_high")},
            **components(ratio.variance, "variance", split),
        }


def stacked_columns(blocks: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Lists are text, and all else arrays."""
    return {
        key: text([item for block in blocks for item in block[key]])
        if isinstance(first, list)
        else np.concatenate([block[key] for block in blocks])
        for key, first in blocks[0].items()
    }


def estimates_table(
    rows: Sequence[Rows], name: str, confidence: float, split: bool, findings: Findings
) -> Table:
    with np.errstate(all="ignore"):
        columns = stacked_columns([b for each in rows for b in _blocks(each, confidence, split)])
    terms = list(columns["term"])
    if negative := dict.fromkeys(chosen(terms, columns["variance"] < 0)):
        findings.warn(
            f"The variance of {quoted(negative)} comes out negative, so there is no interval. "
            "The sample is too small for this design."
        )
    return Table(
        {"analysis": text([name] * len(terms)), "group": text([""] * len(terms)), **columns}
    )


@dataclass(frozen=True)
class _TestRow:
    analysis: str
    group: str
    test: str
    term: str
    statistic: float
    df: int
    p_value: float
    caution: str


def tests_table(tests: Sequence[Test], name: str) -> Table:
    rows = [
        _TestRow(
            name,
            "",
            test.quantity,
            test.terms[0],
            found.statistic,
            found.df,
            found.p_value,
            test.cautions[0],
        )
        for test in tests
        for found in [test.estimates.test()]
    ]
    return Table.of_records(_TestRow, rows)


def missing_information_table(rows: Sequence[Rows]) -> Table:
    blocks = [
        {
            **_named(each),
            "df": each.estimates.df,
            "fraction": rubin.missing_information(each.estimates),
        }
        for each in rows
    ]
    return Table(stacked_columns(blocks))
