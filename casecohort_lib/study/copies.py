"""One answer from what each imputed copy gave. None depends on the order of the copies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings, listing
from casecohort_lib.stats import rubin
from casecohort_lib.stats.estimands import Estimates
from casecohort_lib.study.cautions import gravest
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.tables import COPY, Table
from casecohort_lib.study.terms import Term

_AVERAGED = ("share", "at_risk", "people", "predicted", "subjects")  # they differ between copies


def combined(same: Sequence[Rows]) -> Rows:
    """By Rubin's rules, from the same estimates in every copy. The gravest caution stands."""
    if len(same) == 1:
        return same[0]
    by_estimate = zip(*(each.cautions for each in same), strict=True)
    return replace(
        same[0],
        estimates=rubin.combine([each.estimates for each in same]),
        cautions=list(map(gravest, by_estimate)),
    )


def rows_over_copies(copies: Sequence[Sequence[Rows]], findings: Findings) -> list[Rows]:
    """The estimates that every copy gives. The others are left out, with a warning."""
    if len(copies) == 1:
        return list(copies[0])

    def key(rows: Rows, term: Term) -> tuple[str, str, Term]:
        return rows.quantity, repr(rows.interval), term  # as NaN differs from itself

    holders = [{key(rows, term): rows for rows in copy for term in rows.terms} for copy in copies]
    everywhere = set(holders[0]).intersection(*holders)
    _warn_of_absent({term for each in holders for _, _, term in each.keys() - everywhere}, findings)
    found = []
    for rows in copies[0]:
        if shared := [term for term in rows.terms if key(rows, term) in everywhere]:
            same = [each[key(rows, shared[0])] for each in holders]
            found.append(combined([each.among(set(shared)) for each in same]))
    return found


def tests_over_copies(copies: Sequence[Sequence[Test]], findings: Findings) -> list[Test]:
    """The tests that every copy gives, of as many estimates. The others are left out likewise."""
    if len(copies) == 1:
        return list(copies[0])
    holders = [{(t.kind, len(t.estimates.value), t.term): t for t in copy} for copy in copies]
    everywhere = set(holders[0]).intersection(*holders)
    _warn_of_absent({term for each in holders for _, _, term in each.keys() - everywhere}, findings)
    return [
        replace(
            first,
            estimates=rubin.combine([each[key].estimates for each in holders]),
            caution=gravest(each[key].caution for each in holders),
        )
        for key, first in holders[0].items()
        if key in everywhere
    ]


def _warn_of_absent(terms: set[Term], findings: Findings) -> None:
    if terms:
        findings.warn(
            "Some copies of 'imputations' give no estimate or test for ",
            listing(sorted(terms, key=str)),
            ", so it is left out. Merge the sparse levels of the imputed columns.",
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
                name: np.mean([np.asarray(curve.columns[name]) for curve in same], axis=0)
                for name in _AVERAGED
                if name in first.columns
            }
            found.append(Curve(combined([curve.rows for curve in same]), first.columns | means))
    return found


def mean_over_copies(copies: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from the copies' own, whose rows are matched by what they are of, then by order.

    Numbers are averaged over the copies that have the row, counts are rounded, and a mark, caution
    or problem that any copy has stays. Text columns may hold records.
    """
    first = copies[0]
    if all(first.equals(each) for each in copies[1:]):
        return first
    worded = [name for name in first.columns if first[name].dtype.kind not in "bif"]
    keys = [name for name in worded if name not in ("caution", "problem")]
    numbered = [each.assign(nth=each.groupby(keys, sort=False).cumcount()) for each in copies]
    rows = pd.concat(numbered).groupby([*keys, "nth"], sort=False)
    summary = rows.first()
    for name in (name for name in first.columns if name not in keys):
        if name in ("caution", "problem"):
            summary[name] = rows[name].agg(gravest if name == "caution" else "max")
        elif first[name].dtype.kind == "b":
            summary[name] = rows[name].any()
        elif first[name].dtype.kind == "f":
            summary[name] = rows[name].mean(skipna=False)
        else:
            summary[name] = rows[name].mean().round().astype(np.int64)
    return summary.reset_index()[first.columns]


def as_one_copy(name: str, table: Table) -> pd.DataFrame:
    """The rows to show, with their records, of a table that may have a part for each copy."""
    frame = table.with_records()
    if COPY not in frame:
        return frame
    parts = [own.drop(columns=COPY).reset_index(drop=True) for _, own in frame.groupby(COPY)]
    if not parts:
        return frame.drop(columns=COPY)
    summary = mean_over_copies(parts)
    if name != "proportional_hazards":
        return summary
    keys = [each for each in ("group", "term") if each in frame]
    scores = {key: own["z"].to_numpy() for key, own in frame.groupby(keys, sort=False)}
    by_copy = np.array([scores[key] for key in summary[keys].itertuples(index=False)]).T
    # Each copy's z is an estimate with a variance of 1.
    unit = np.outer([1, 0, 0, 1], np.ones(len(summary)))
    pooled = rubin.combine([Estimates(z, unit) for z in by_copy])
    return summary.assign(z=pooled.z, p_value=pooled.p_value)
