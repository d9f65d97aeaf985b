"""What a report is made from: aggregate tables alone, so it cannot show a person."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.report.terms import TermNames
from casecohort_lib.report.wording import Wording
from casecohort_lib.study.copies import as_one_copy
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.graph import AGGREGATES
from casecohort_lib.study.tables import Tables

Row: TypeAlias = dict[str, Any]

_FACTOR_OF_LEVEL = {
    **dict.fromkeys(["levels", "incidence_curves"], "factor"),
    "description": "column",
    "covariates": "covariate",
}


@dataclass(frozen=True)
class AnalysisContent:
    """`tables` holds those of `AGGREGATES` that the analysis has. With `by`, each but `flow` and
    the pools has a `group` column. Pooled bundles have fewer tables; their `flow` has a `group`
    column, and counts that may be missing (suppressed).
    """

    settings: Settings
    tables: Mapping[str, pd.DataFrame]
    warnings: Sequence[str]
    # Keys on which pooled sites differ, and `settings` is silent.
    differing: frozenset[str] = frozenset()
    # Its models hold the names of small groups: show them through `words` and `terms` alone.
    about: FlowAbout = field(default_factory=FlowAbout)

    @classmethod
    def of(cls, settings: Settings, tables: Tables) -> "AnalysisContent":
        found = (message for table in tables.values() for message in table.warnings)
        about = tables["flow"].about(FlowAbout)
        words, describe = Wording(settings, about), settings.further.describe
        frames = {}
        for name in filter(tables.__contains__, AGGREGATES):
            frame = as_one_copy(name, tables[name])
            frames[name] = shown = about.private.frame(frame)
            # Level by level: a small stratum '1' is no reason to hide every factor's level '1'.
            if shown is not frame and name in _FACTOR_OF_LEVEL:
                shown["level"] = list(
                    map(words.masked, frame[_FACTOR_OF_LEVEL[name]], frame["level"])
                )
            if shown is not frame and name == "description" and describe and describe.by:
                shown["within"] = [words.masked(describe.by, each) for each in frame["within"]]
        warnings = list(dict.fromkeys([*settings.notices, *found]))
        return cls(settings, frames, warnings, about=about)

    @cached_property
    def words(self) -> Wording:
        return Wording(self.settings, self.about)

    @cached_property
    def terms(self) -> TermNames:
        return TermNames(self.settings, self.about, self.words, self.rows("coefficients"))

    @cached_property
    def _rows(self) -> dict[str, list[Row]]:
        return {}

    def rows(self, table: str, **where: Collection[str]) -> list[Row]:
        """Rows with one of the given values in each named column; none if there is no such table.

        Each has a `group`, as readers call it, and a `caution`. Both may be empty.
        """
        if table not in self._rows:
            frame = self.tables.get(table)
            columns = {} if frame is None or frame.empty else {n: frame[n].tolist() for n in frame}
            if "group" in columns:
                groups = {name: self.words.group(name) for name in set(columns["group"])}
                columns["group"] = [groups[name] for name in columns["group"]]
            self._rows[table] = [
                {"group": "", "caution": "", **dict(zip(map(str, columns), values, strict=True))}
                for values in zip(*columns.values(), strict=True)
            ]
        rows = self._rows[table]
        for name, values in where.items():
            rows = [row for row in rows if row[name] in values]
        return rows

    @property
    def is_pooled(self) -> bool:
        return "pooled" in self.tables

    @property
    def is_scan(self) -> bool:
        return bool(self.settings.scan) or "scan" in self.tables

    @property
    def designs_differ(self) -> bool:
        """For pooled bundles: whether sites sampled, weighted or calibrated in different ways."""
        keys: tuple[str, ...] = (
            "subcohort",
            "strata",
            "sampling",
            "weights",
            "missing",
            "calibration",
        )
        keys += ("sampled", "also_sampled", "nested", "imputations")
        return not self.differing.isdisjoint(keys)


@dataclass(frozen=True)
class StudyContent:
    analyses: Sequence[AnalysisContent]
    inputs: Sequence[tuple[str, str]] = ()  # each file's name, without its folder, and SHA-256
    versions: Mapping[str, str] = field(default_factory=dict)
    code_digest: str = ""
    sites: Sequence[str] = ()  # set when bundles were pooled
