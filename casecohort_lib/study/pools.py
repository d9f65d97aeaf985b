"""Pools log ratios over the groups of `by`, or over sites' bundles."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.stats import pooling
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.study.estimates import TWINS
from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Table

_STATISTICS = [field.name for field in fields(pooling.Pooled)]
_METHODS = ("fixed", "random")


@dataclass(frozen=True)
class Pooler:
    analysis: str
    confidence: float
    hartung_knapp: bool

    def _pools(self, found: pd.DataFrame, left_out: Mapping[str, str]) -> list[tuple[Any, ...]]:
        """A fragile group stays out: its variance is too small, and would drag the pool."""
        estimate, variance = found["estimate"].to_numpy(), found["variance"].to_numpy()
        groups, cautions = found["group"].tolist(), np.array(found["caution"].tolist(), dtype=str)
        known = np.isfinite(variance) & (variance > 0)
        fragile = chosen(groups, known & (cautions != ""))
        reasons = {**left_out, **dict.fromkeys(chosen(groups, ~known), "it has no variance")}
        reasons |= {
            group: f"fragile, as {why}"
            for group, why in zip(groups, cautions, strict=True)
            if group in fragile
        }
        usable = known & (cautions == "")
        pools = pooling.pool(
            estimate[usable], variance[usable], self.confidence, self.hartung_knapp
        )
        excluded = "; ".join(f"{group}: {reasons[group]}" for group in sorted(reasons))
        caution = f"left out as fragile: {quoted(fragile, 30)}" if fragile else ""
        return [
            (method, *astuple(each), excluded, caution)
            for method, each in zip(_METHODS, pools, strict=True)
        ]

    def _table(self, rows: list[tuple[Any, ...]]) -> pd.DataFrame:
        names = ["quantity", "term", "method", *_STATISTICS, "left_out", "caution"]
        frame = pd.DataFrame(rows, columns=names).assign(analysis=self.analysis, q_value=np.nan)
        types = empty_frame("pooled").dtypes
        return frame[types.index].astype(types)

    def estimates(
        self, estimates: pd.DataFrame, left_out: Mapping[str, Mapping[str, str]], findings: Findings
    ) -> Table:
        """`left_out` has every term of the model, with the groups that lack it and the reasons."""
        ratios = estimates[estimates["quantity"].isin(TWINS)]
        found = dict(iter(ratios.groupby(["quantity", "term"], sort=False)))
        groups = dict.fromkeys(
            [*estimates["group"], *(g for each in left_out.values() for g in each)]
        )
        rows = []
        for key in dict.fromkeys([*(("log_hr", term) for term in left_out), *found]):
            (quantity, term), own = key, found.get(key, ratios[:0])
            absent = dict.fromkeys(groups.keys() - set(own["group"]), "it has no estimate")
            rows += [
                (*key, *each)
                for each in self._pools(
                    own, left_out[str(term)] if quantity == "log_hr" else absent
                )
            ]
        frame = self._table(rows)
        for row in frame[frame["method"] == "fixed"].to_dict("records"):
            if row["caution"]:
                findings.warn(f"The pool of {row['term']!r} has groups {row['caution']}.")
            if row["groups"] < 2:
                findings.warn(
                    f"Fewer than two groups estimate {row['term']!r}, so there is nothing to pool."
                )
        return Table(frame)

    def scan(self, scan: pd.DataFrame, absent: Mapping[str, str], findings: Findings) -> Table:
        """`absent` has the groups without any row, and the reasons."""
        fitted, failures = scan[scan["failure"] == ""], scan[scan["failure"] != ""]
        failed = {
            str(m): dict.fromkeys(own["group"], "it has no fit")
            for m, own in failures.groupby("exposure")
        }
        rows, kinds = [], []
        for (marker, family, term), own in fitted.groupby(
            ["exposure", "family", "term"], sort=False
        ):
            rows += [
                ("log_hr", term, *each)
                for each in self._pools(own, {**absent, **failed.get(str(marker), {})})
            ]
            kinds += [(family, method) for method in _METHODS]
        frame = self._table(rows)
        frame["q_value"] = q_values(frame["p_value"].to_numpy(), kinds)
        if marked := int((frame["caution"] != "").sum()) // 2:
            findings.warn(
                f"For {counted(marked, 'term')}, fragile groups are left out of the pool: see the "
                "column 'caution'."
            )
        return Table(frame)

    def curves(self, curves: pd.DataFrame) -> Table:
        """Point by point, from the groups' `ratio_curves`."""
        rows = []
        curves = curves.assign(variance=curves["std_error"] ** 2)
        for (term, value, reference), own in curves.groupby(
            ["term", "value", "reference"], sort=False
        ):
            for method, estimate, error, low, high, *_, groups, _, caution in self._pools(own, {}):
                numbers = (
                    (0.0, 0.0, 0.0, 0.0, len(own))
                    if value == reference
                    else (estimate, error, low, high, groups)
                )
                rows.append((term, method, value, reference, *numbers, caution))
        types = empty_frame("pooled_curves").dtypes
        return Table(pd.DataFrame(rows, columns=types.index).astype(types))


def q_values(p_values: Floats, families: Sequence[Hashable]) -> Floats:
    """Within each family of tests."""
    q = np.full(len(p_values), np.nan)
    codes = pd.factorize(pd.Series(list(families), dtype=object))[0]
    for code in range(codes.max(initial=-1) + 1):
        q[codes == code] = pooling.benjamini_hochberg(p_values[codes == code])
    return q
