"""One answer from what each imputed copy gave. None depends on the order of the copies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats import rubin
from casecohort_lib.stats.estimands import Estimates
from casecohort_lib.study.cautions import gravest
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.tables import COPY, Table, text

Found = TypeVar("Found", Rows, Test)
_Key = tuple[str, tuple[str, ...], str]

_AVERAGED = ("share", "at_risk", "people", "predicted")  # a curve's columns that can differ
_REASONS = ("caution", "problem")  # text that is no part of what a row is about


def combined(same: Sequence[Found]) -> Found:
    """By Rubin's rules, from the same estimates in every copy. The gravest caution stands."""
    if len(same) == 1:
        return same[0]
    marked = [each.cautions for each in same if each.cautions]
    return replace(
        same[0],
        estimates=rubin.combine([each.estimates for each in same]),
        cautions=[gravest(row) for row in zip(*marked, strict=True)],
    )


def rows_over_copies(copies: Sequence[Sequence[Rows]], findings: Findings) -> list[Rows]:
    """The estimates that every copy gives. The others are left out, with a warning."""
    if len(copies) == 1:
        return list(copies[0])

    def key(rows: Rows, term: str) -> _Key:
        return rows.quantity, tuple(map(repr, rows.interval)), term

    holders = [{key(rows, term): rows for rows in copy for term in rows.terms} for copy in copies]
    everywhere = set(holders[0]).intersection(*holders)
    _warn_of_absent({term for each in holders for *_, term in each.keys() - everywhere}, findings)
    found = []
    for rows in copies[0]:
        if shared := [term for term in rows.terms if key(rows, term) in everywhere]:
            same = [each[key(rows, shared[0])] for each in holders]
            found.append(combined([each.where(np.isin(each.terms, shared)) for each in same]))
    return found


def tests_over_copies(copies: Sequence[Sequence[Test]], findings: Findings) -> list[Test]:
    """The tests that every copy gives, of as many estimates. The others are left out likewise."""
    holders = [
        {(test.quantity, len(test.estimates.value), test.terms[0]): test for test in copy}
        for copy in copies
    ]
    everywhere = set(holders[0]).intersection(*holders)
    _warn_of_absent({term for each in holders for *_, term in each.keys() - everywhere}, findings)
    return [combined([each[key] for each in holders]) for key in holders[0] if key in everywhere]


def _warn_of_absent(terms: set[str], findings: Findings) -> None:
    if terms:
        findings.warn(
            f"Some copies of 'imputations' give no estimate or test for {quoted(sorted(terms))}, "
            "so it is left out. Merge the sparse levels of the imputed columns."
        )


def curves_over_copies(copies: Sequence[Sequence[Curve]]) -> list[Curve]:
    """The curves that every copy gives."""
    if len(copies) == 1:
        return list(copies[0])
    holders = [{curve.key: curve for curve in copy} for copy in copies]
    found = []
    for key, first in holders[0].items():
        if all(key in each for each in holders):
            same = [each[key] for each in holders]
            means = {
                name: np.mean([curve.columns[name] for curve in same], axis=0)
                for name in _AVERAGED
                if name in first.columns
            }
            found.append(Curve(combined([curve.rows for curve in same]), first.columns | means))
    return found


def mean_over_copies(copies: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from the copies' own, whose rows are matched by their text and then by order.

    Numbers are averaged over the copies that have the row, counts are rounded, and a mark that any
    copy has stays.
    """
    first = copies[0]
    if len(copies) == 1 or all(first.equals(each) for each in copies[1:]):
        return first
    texts = [name for name in first.columns if pd.api.types.is_string_dtype(first[name])]
    keys = [name for name in texts if name not in _REASONS]
    stacked = pd.concat([each.assign(nth=each.groupby(keys).cumcount()) for each in copies])
    rows = stacked.groupby([*keys, "nth"], sort=False)
    summary = rows.first()
    others = [name for name in first.columns if name not in keys]
    for name in others:
        kind = first[name].dtype.kind
        if name in _REASONS:
            summary[name] = text(rows[name].agg(gravest))
        elif kind == "b":
            summary[name] = rows[name].any()
        elif kind == "f":
            summary[name] = rows[name].mean(skipna=False)
        elif kind == "i":
            summary[name] = rows[name].mean().round().astype(np.int64)
    return summary.reset_index()[first.columns]


def as_one_copy(name: str, table: Table) -> pd.DataFrame:
    """The rows to show of a table that may have a part for each imputed copy."""
    frame = table.frame
    if COPY not in frame:
        return frame
    parts = [own.drop(columns=COPY).reset_index(drop=True) for _, own in frame.groupby(COPY)]
    if not parts:
        return frame.drop(columns=COPY)
    summary = mean_over_copies(parts)
    if name != "proportional_hazards":
        return summary
    keys = [each for each in ("group", "term") if each in frame]
    scores = {key: own["z"].to_numpy() for key, own in frame.groupby(keys)}
    by_copy = np.array([scores[key] for key in summary[keys].itertuples(index=False)]).T
    # Each copy's z is an estimate with a variance of 1.
    unit = np.outer([1, 0, 0, 1], np.ones(len(summary)))
    pooled = rubin.combine([Estimates(z, unit) for z in by_copy])
    return summary.assign(z=pooled.z, p_value=pooled.p_value)
