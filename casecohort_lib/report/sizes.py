"""The cases and people behind the estimates of each subgroup, group of `by`, or site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import count_in
from casecohort_lib.report.numbers import count


class Size(NamedTuple):
    """Two counts as they are printed. Both are empty where nothing was counted."""

    cases: str = ""
    people: str = ""

    def __str__(self) -> str:
        return f"{self.cases}/{self.people}" if self.cases else ""


@dataclass(frozen=True)
class Sizes:
    """Counts by name, with what a table or figure must say of them."""

    by_name: Mapping[str, Size]
    note: str
    people: str = "People"  # over the second count

    def __getitem__(self, name: str) -> Size:
        return self.by_name.get(name, Size())

    @property
    def heading(self) -> str:
        """Over both counts, in a figure."""
        return f"Cases/{self.people.lower()}"


def of_subgroups(analysis: AnalysisContent, modifier: str, group: str = "") -> Sizes:
    """By the modifier's level, in one group of `by`. Sites send none."""
    rows = analysis.rows("subgroup_counts", factor=[modifier], group=[group])
    return _analysed(analysis, rows, "level")


def of_cause(analysis: AnalysisContent, cause: str, group: str = "") -> Size:
    """The events and people in one cause's model; the outcome's, under "". Sites send none."""
    for row in analysis.rows("group_sizes", of=["cause"], factor=[cause], group=[group]):
        return Size(count(row["events"]), count(row["subjects"]))
    return Size()


def site_rows(analysis: AnalysisContent) -> list[Row]:
    """The counts that each site sent. There are none unless bundles were pooled."""
    return [row for row in analysis.rows("flow") if row["step"].who == "in_analysis"]


def of_groups(analysis: AnalysisContent) -> Sizes:
    """By group of `by`, or by site."""
    if sites := site_rows(analysis):
        return _of_sites(sites)
    return _analysed(analysis, analysis.rows("subgroup_counts", factor=[""]), "group")


def _analysed(analysis: AnalysisContent, rows: Sequence[Row], name: str) -> Sizes:
    notes = ["Cases and people are counts of those analysed."]
    if analysis.settings.sampling.is_sampled:
        notes = ["Cases and people are unweighted counts of those analysed."]
    if analysis.words.matched:
        notes.append("A person counts once in each of their matched sets.")
    if analysis.settings.selection.episodes and name == "level":
        notes.append("A person counts in each subgroup that they were ever in.")
    sizes = {row[name]: Size(count_in(row, "cases"), count_in(row, "subjects")) for row in rows}
    return Sizes(sizes, " ".join(notes) if rows else "")


def _of_sites(rows: Sequence[Row]) -> Sizes:
    """A site that holds its sample alone sends the size of its subcohort, and no total."""

    def is_sent(column: str) -> bool:
        return not all(pd.isna(row[column]) for row in rows)

    column, people = "subjects", "People"
    if is_sent("subcohort") and not is_sent("subjects"):
        column, people = "subcohort", "Subcohort"
    note = "Counts are of each site's cohort, before any loss of covariates, and are rounded down."
    if any(pd.isna(row[each]) for row in rows for each in ("cases", column)):
        note += " * Withheld by the site."
    sizes = {row["group"]: Size(count(row["cases"]), count(row[column])) for row in rows}
    return Sizes(sizes, note, people)
