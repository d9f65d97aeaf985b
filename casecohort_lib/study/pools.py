"""Pools estimates over units. A unit is a group of `by`, or a site that sent a bundle.

Each table that comes in has every unit's rows, with the unit's name in the column `group`.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings, counted, listing
from casecohort_lib.stats import pooling
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.cautions import Absent, Caution, LeftOut, PoolCaution
from casecohort_lib.study.quantity_table import QUANTITIES
from casecohort_lib.study.table_rows import table_of_rows
from casecohort_lib.study.tables import Table

Reasons: TypeAlias = Mapping[str, str]
"""By unit, why it has no estimate."""

_METHODS = ("fixed", "random")
_NO_ESTIMATE = "it has no estimate"
_NONE_SENT = "it withheld its estimate, or has none"


class _UnitEstimate(NamedTuple):
    group: str
    estimate: float
    variance: float
    caution: Caution


@dataclass(frozen=True)
class _Pool:
    """One estimate, pooled by each of the methods."""

    results: dict[str, pooling.Pooled]
    left_out: LeftOut
    caution: PoolCaution

    def rows(self, **key: object) -> list[dict[str, object]]:
        """A row for each method. `key` gives the columns that say what was pooled."""
        common = {**key, "left_out": self.left_out, "caution": self.caution}
        return [{**common, "method": name, **vars(each)} for name, each in self.results.items()]


def _estimates_by(
    rows: pd.DataFrame, *keys: str
) -> dict[tuple[Hashable, ...], list[_UnitEstimate]]:
    """Not by `groupby`, whose frame for each of 50,000 markers would take longer than its pool."""
    row_keys = zip(*(rows[name].tolist() for name in keys), strict=True)
    estimates = map(_UnitEstimate, *(rows[name].tolist() for name in _UnitEstimate._fields))
    found: dict[tuple[Hashable, ...], list[_UnitEstimate]] = {}
    for key, estimate in zip(row_keys, estimates, strict=True):
        found.setdefault(key, []).append(estimate)
    return found


def _to_pool(estimates: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The rows of the quantities that are declared as pooled.

    A row of `pooled` names no interval, so a term with several intervals is not pooled.
    """
    names = [quantity.name for quantity in QUANTITIES.values() if quantity.pooled]
    rows = estimates[estimates["quantity"].isin(names)]
    if rows["start"].isna().all():
        return rows
    intervals = rows.drop_duplicates(["quantity", "term", "start", "end"])
    several = intervals[intervals.duplicated(["quantity", "term"])]
    for quantity, term in zip(several["quantity"], several["term"], strict=True):
        findings.warn(
            f"The {QUANTITIES[quantity].words} of ",
            listing([term]),
            " is given for several intervals, so it is not pooled. Ask for one interval.",
        )
        rows = rows[(rows["quantity"] != quantity) | (rows["term"] != term)]
    return rows


@dataclass(frozen=True)
class Pooler:
    """Makes the tables `pooled` and `pooled_curves` of one analysis."""

    analysis: str
    confidence: float
    hartung_knapp: bool
    withholding: Collection[str] = ()  # the units that kept some estimates at their site

    def fits(
        self,
        coefficients: pd.DataFrame,
        estimates: Table,
        ratio_curves: Table,
        absent: Reasons,
        findings: Findings,
    ) -> dict[str, Table]:
        """Pool every quantity that is declared as pooled, and each spline's curve.

        Args:
            coefficients: each unit's row for every term of the model, with records for the terms.
                Its column `problem` says why the unit has no estimate, if it has none.
            estimates: the units' estimates.
            ratio_curves: the units' curves.
            absent: the units that have no row at all.
            findings: takes warnings of fragile units, and of terms with nothing to pool.
        """
        lacking = {term: dict(absent) for term in coefficients["term"]}
        for row in coefficients[coefficients["problem"] != ""].to_dict("records"):
            lacking[row["term"]][row["group"]] = row["problem"]
        return {
            "pooled": self._estimates(estimates, lacking, findings),
            "pooled_curves": self._curves(ratio_curves),
        }

    def scan(self, scan: Table, absent: Reasons, findings: Findings) -> Table:
        """Pool each term of each marker. `absent` has the units that have no row at all."""
        frame = scan.with_records()
        fitted = frame["failure"] == ""
        units = dict.fromkeys(frame["group"].tolist())
        tried = _estimates_by(frame, "exposure")
        failed = _estimates_by(frame[~fitted], "exposure")
        by_term = _estimates_by(frame[fitted], "exposure", "family", "term")
        rows, families, fragile = [], [], []
        for (marker, family, term), estimates in by_term.items():
            reasons = dict.fromkeys(units, "it lacks this marker")
            reasons |= {each.group: _NO_ESTIMATE for each in tried[marker,]}
            reasons |= {each.group: "it has no fit" for each in failed.get((marker,), ())}
            for each in estimates:
                del reasons[each.group]
            pool = self._pool(estimates, {**absent, **reasons})
            for row in pool.rows(analysis=self.analysis, quantity="log_hr", term=term):
                rows.append(row)
                families.append((family, row["method"]))
                fragile.append(all(each.caution for each in estimates))
        p_values = np.array([row["p_value"] for row in rows], dtype=float)
        adjusted = sound_q_values(p_values, np.array(fragile, dtype=bool), families)
        for row, q_value in zip(rows, adjusted.tolist(), strict=True):
            row["q_value"] = q_value
        if marked := sum(1 for row in rows if row["caution"] and row["method"] == "fixed"):
            findings.warn(
                f"For {counted(marked, 'term')}, some groups are fragile, and the worst are left "
                "out of the pool: see the column 'caution'. A term that is fragile in every group "
                "has no q-value."
            )
        return table_of_rows("pooled", rows)

    def _pool(self, estimates: Sequence[_UnitEstimate], lacking: Reasons) -> _Pool:
        """A gravely fragile unit stays out: its variance is too small, and would drag the pool."""
        absent = {group: Absent(group, why) for group, why in lacking.items()}
        usable, too_fragile = [], []
        for each in estimates:
            if not 0 < each.variance < np.inf:
                absent[each.group] = Absent(each.group, "it has no variance")
            elif each.caution.is_grave:
                absent[each.group] = Absent(each.group, caution=each.caution)
                too_fragile.append(each.group)
            else:
                usable.append(each)
        results = pooling.pool(
            np.array([each.estimate for each in usable], dtype=float),
            np.array([each.variance for each in usable], dtype=float),
            self.confidence,
            self.hartung_knapp,
        )
        return _Pool(
            results=dict(zip(_METHODS, results, strict=True)),
            left_out=LeftOut(tuple(absent[group] for group in sorted(absent))),
            caution=PoolCaution(
                left_out=tuple(too_fragile),
                kept=tuple(each.group for each in usable if each.caution),
            ),
        )

    def _estimates(
        self, table: Table, lacking: Mapping[Hashable, Reasons], findings: Findings
    ) -> Table:
        """`lacking` has every term of the model, so that one without any estimate has its rows."""
        frame = table.with_records()
        found: dict[tuple[Hashable, ...], list[_UnitEstimate]] = {
            ("log_hr", term): [] for term in lacking
        }
        found |= _estimates_by(_to_pool(frame, findings), "quantity", "term")
        units = {*frame["group"], *(group for each in lacking.values() for group in each)}
        rows = []
        for (quantity, term), estimates in found.items():
            if quantity == "log_hr":
                reasons = lacking[term]
            else:
                without = units - {each.group for each in estimates}
                reasons = {
                    unit: _NONE_SENT if unit in self.withholding else _NO_ESTIMATE
                    for unit in without
                }
            pool = self._pool(estimates, reasons)
            pooled = pool.rows(analysis=self.analysis, quantity=quantity, term=term)
            if not QUANTITIES[str(quantity)].tested:
                pooled = [row | {"p_value": np.nan} for row in pooled]
            rows += pooled
            if pool.caution:
                findings.warn(
                    "The pool of ", listing([term]), " has groups ", pool.caution.notice, "."
                )
            if pool.results["fixed"].groups < 2:
                findings.warn(
                    "Fewer than two groups estimate ",
                    listing([term]),
                    ", so there is nothing to pool.",
                )
        return table_of_rows("pooled", rows)

    def _curves(self, table: Table) -> Table:
        """Point by point. At its reference a curve is 0 in every unit, with no error."""
        frame = table.with_records().assign(variance=table.frame["std_error"] ** 2)
        at_reference = dict.fromkeys(("estimate", "std_error", "conf_low", "conf_high"), 0.0)
        rows = []
        points = _estimates_by(frame, "term", "value", "reference")
        for (term, value, reference), estimates in points.items():
            for row in self._pool(estimates, {}).rows(term=term, value=value, reference=reference):
                if value == reference:
                    row.update(at_reference, groups=len(estimates))
                rows.append(row)
        return table_of_rows("pooled_curves", rows)


def sound_q_values(p_values: Floats, fragile: Bools, families: Sequence[Hashable]) -> Floats:
    """The fragile get no q-value. That depends on the estimate, so they still count as tests."""
    return np.where(fragile, np.nan, q_values(np.where(fragile, 1, p_values), families))


def q_values(p_values: Floats, families: Sequence[Hashable]) -> Floats:
    """Benjamini and Hochberg's, within each family of tests."""
    q = np.full(len(p_values), np.nan)
    codes = pd.factorize(pd.Series(list(families), dtype=object))[0]
    for code in range(codes.max(initial=-1) + 1):
        q[codes == code] = pooling.benjamini_hochberg(p_values[codes == code])
    return q
