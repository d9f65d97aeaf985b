"""Brings stored tables of formats 1 and 2 up to date, and names what format 1 got wrong.

Format 2 added columns, and format 3 the records behind terms and cautions.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from casecohort_lib.audit.former_text import FormerTerms, former_caution
from casecohort_lib.config.settings import Settings
from casecohort_lib.study.cautions import SOUND, Caution
from casecohort_lib.study.cohort_about import CohortAbout
from casecohort_lib.study.markers import marker_term
from casecohort_lib.study.tables import Table, text

_ADDED_COLUMNS = {
    "estimates": {"caution": ""},
    "pooled": {"quantity": "log_hr", "caution": ""},
    "scan": {"group": "", "caution": ""},
}
"""Columns that format 1 lacks, with the value that all its rows have."""


def with_added_columns(name: str, table: Table) -> Table:
    """The table with this name, with the columns that format 2 brought."""
    for column, value in _ADDED_COLUMNS.get(name.rpartition("/")[2], {}).items():
        if column not in table.names:
            table.frame[column] = text([value] * len(table.frame))
    return table


@dataclass(frozen=True)
class FormerAnalysis:
    """One analysis in results of format 1 or 2, with its table `cohort`."""

    settings: Settings
    cohort: Table

    def migrated(self, name: str, table: Table) -> Table:
        """One of its tables, with all that `predict` and `export` read of it.

        Raises ValueError for text that those formats did not write.
        """
        if name.startswith("scan/markers-"):
            _mark_whose_rows(table.meta, self.cohort)
        elif records := self._records(name, table):
            if "caution" in table.names:
                records["caution"] = list(map(former_caution, table.frame["caution"]))
            table.records = records
        return table

    @cached_property
    def _terms(self) -> FormerTerms:
        first = self.cohort
        while parts := first.groups() or first.copies():
            first = next(iter(parts.values()))
        about = first.about(CohortAbout)
        assert about.model is not None
        causes = {
            name: about.causes.get(name, about.model) for name in self.settings.further.competing
        }
        return FormerTerms(self.settings, about.model, causes)

    def _records(self, name: str, table: Table) -> dict[str, Sequence[Hashable]]:
        def column(key: str) -> list[str]:
            return list(table.column(key))

        if name == "coefficients":
            return {"term": [self._terms.of_estimate("log_hr", each) for each in column("term")]}
        if name == "estimates":
            return {"term": list(map(self._terms.of_estimate, column("quantity"), column("term")))}
        if name == "tests":
            return {"term": list(map(self._terms.of_test, column("test"), column("term")))}
        if name.startswith("scan/fits-"):
            families = list(map(self._terms.family, column("family")))
            pairs = zip(column("exposure"), families, strict=True)
            terms = [marker_term(self._terms.formula, marker, family) for marker, family in pairs]
            return {"term": terms, "family": families}
        return {}


def _mark_whose_rows(meta: dict[str, Any], cohort: Table) -> None:
    """Add `Markers.of_everyone` to each group and copy. It was told from the number of rows."""
    if parts := cohort.groups() or cohort.copies():
        for name, own in (meta.get("groups") or meta["copies"]).items():
            _mark_whose_rows(own["meta"], parts[name])
    else:
        meta["of_everyone"] = meta["rows"] == len(cohort.column("exit"))


def efron_caution(quantity: str, efron: bool) -> Caution:
    """For an estimate of format 1, whose hazards and risks ignored `ties: efron`."""
    is_too_low = efron and quantity in ("cumulative_hazard", "pure_risk")
    return Caution.of("breslow_for_efron") if is_too_low else SOUND


def efron_correction(settings: Settings) -> str | None:
    """The warning for an analysis of format 1 whose risks ignored `ties: efron`; else None."""
    if not (settings.method.efron and settings.risk.intervals):
        return None
    return (
        f"Analysis {settings.name!r} has 'ties: efron', for which the release that made these "
        "results took Breslow's baseline hazard. That has been corrected: where events are tied, "
        "the stored hazards and risks are too low. Run the study again."
    )


def fragility_correction(name: str) -> str:
    """The warning for an analysis of format 1 in which this release finds fragile estimates."""
    return (
        f"Analysis {name!r} has fragile estimates, which the release that made these results did "
        "not look for. They now stay out of pools and q-values, so those differ; each fit is as it "
        "was. Run the study again."
    )
