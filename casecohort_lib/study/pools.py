"""Pools log ratios over the groups of `by`, or over sites' bundles."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.stats import pooling
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.cautions import is_grave
from casecohort_lib.study.estimates import TWINS
from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.tables import Table

_STATISTICS = [field.name for field in fields(pooling.Pooled)]
LEFT_OUT = "left out as fragile"
_METHODS = ("fixed", "random")


class _Own(NamedTuple):
    """One group's estimate."""

    group: str
    estimate: float
    variance: float
    caution: str


def _by(rows: pd.DataFrame, *keys: str) -> dict[tuple[Any, ...], list[_Own]]:
    """Not by `groupby`, whose frame for each of 50,000 markers would take longer than its pool."""
    found: dict[tuple[Any, ...], list[_Own]] = {}
    for row in zip(*(rows[name].tolist() for name in (*keys, *_Own._fields)), strict=True):
        found.setdefault(row[: len(keys)], []).append(_Own(*row[len(keys) :]))
    return found


@dataclass(frozen=True)
class Pooler:
    analysis: str
    confidence: float
    hartung_knapp: bool

    def _pools(self, found: Sequence[_Own], left_out: Mapping[str, str]) -> list[tuple[Any, ...]]:
        """A gravely fragile group stays out: its variance is too small, and would drag the pool."""
        reasons, fragile, marked, usable = dict(left_out), [], [], []
        for group, estimate, variance, why in found:
            if not 0 < variance < np.inf:
                reasons[group] = "it has no variance"
            elif is_grave(why):
                reasons[group] = f"fragile, as {why}"
                fragile.append(group)
            else:
                usable.append((estimate, variance))
                marked += [group] * bool(why)
        estimates, variances = np.array(usable).reshape(-1, 2).T.copy()
        pools = pooling.pool(estimates, variances, self.confidence, self.hartung_knapp)
        excluded = "; ".join(f"{group}: {reasons[group]}" for group in sorted(reasons))
        kinds = {LEFT_OUT: fragile, "kept, though fragile": marked}
        caution = "; ".join(f"{kind}: {quoted(own, 30)}" for kind, own in kinds.items() if own)
        return [
            (method, *vars(each).values(), excluded, caution)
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
        found = _by(estimates[estimates["quantity"].isin(TWINS)], "quantity", "term")
        groups = dict.fromkeys(
            [*estimates["group"], *(g for each in left_out.values() for g in each)]
        )
        rows = []
        for key in dict.fromkeys([*(("log_hr", term) for term in left_out), *found]):
            (quantity, term), own = key, found.get(key, [])
            absent = dict.fromkeys(groups.keys() - {o.group for o in own}, "it has no estimate")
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
        fitted, groups = scan["failure"] == "", dict.fromkeys(scan["group"].tolist())
        failed, tried = _by(scan[~fitted], "exposure"), _by(scan, "exposure")
        rows, kinds, fragile = [], [], []
        for (marker, family, term), own in _by(scan[fitted], "exposure", "family", "term").items():
            reasons = dict.fromkeys(groups, "it lacks this marker")
            reasons |= {each.group: "it has no estimate" for each in tried[marker,]}
            reasons |= {each.group: "it has no fit" for each in failed.get((marker,), ())}
            for each in own:
                del reasons[each.group]
            rows += [("log_hr", term, *each) for each in self._pools(own, {**absent, **reasons})]
            kinds += [(family, method) for method in _METHODS]
            fragile += [all(each.caution for each in own)] * len(_METHODS)
        frame = self._table(rows)
        frame["q_value"] = sound_q_values(frame["p_value"].to_numpy(), np.array(fragile), kinds)
        if marked := int((frame["caution"] != "").sum()) // 2:
            findings.warn(
                f"For {counted(marked, 'term')}, some groups are fragile, and the worst are left "
                "out of the pool: see the column 'caution'. A term that is fragile in every group "
                "has no q-value."
            )
        return Table(frame)

    def curves(self, curves: pd.DataFrame) -> Table:
        """Point by point, from the groups' `ratio_curves`."""
        rows = []
        curves = curves.assign(variance=curves["std_error"] ** 2)
        for (term, value, reference), own in _by(curves, "term", "value", "reference").items():
            for method, estimate, error, low, high, *_, groups, _, caution in self._pools(own, {}):
                numbers = (
                    (0.0, 0.0, 0.0, 0.0, len(own))
                    if value == reference
                    else (estimate, error, low, high, groups)
                )
                rows.append((term, method, value, reference, *numbers, caution))
        types = empty_frame("pooled_curves").dtypes
        return Table(pd.DataFrame(rows, columns=types.index).astype(types))


def sound_q_values(p_values: Floats, fragile: Bools, families: Sequence[Hashable]) -> Floats:
    """The fragile get none. That depends on the estimate, so they still count as tests."""
    return np.where(fragile, np.nan, q_values(np.where(fragile, 1, p_values), families))


def q_values(p_values: Floats, families: Sequence[Hashable]) -> Floats:
    """Within each family of tests."""
    q = np.full(len(p_values), np.nan)
    codes = pd.factorize(pd.Series(list(families), dtype=object))[0]
    for code in range(codes.max(initial=-1) + 1):
        q[codes == code] = pooling.benjamini_hochberg(p_values[codes == code])
    return q
