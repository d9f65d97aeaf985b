"""What a report is made from: aggregate tables alone, without small groups' names and numbers.

All passes the gate here. What the other modules take from here, a reader may see.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Notice
from casecohort_lib.formula.model import Model
from casecohort_lib.report.events import EventNames
from casecohort_lib.report.gate import Ledger, gated
from casecohort_lib.report.gate.knots import without_outer_knots
from casecohort_lib.report.gate.rows import Row, rows_of
from casecohort_lib.report.terms import TermNames
from casecohort_lib.report.wording import Wording
from casecohort_lib.study.cautions import SOUND
from casecohort_lib.study.copies import as_one_copy
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.graph import AGGREGATES
from casecohort_lib.study.privacy import PrivateNames
from casecohort_lib.study.tables import Tables, objects

__all__ = ["AnalysisContent", "Row", "StudyContent"]

# For each table with a column `level`, the column that says what it is a level of.
_FACTOR_OF_LEVEL = {
    "levels": "factor",
    "subgroup_counts": "factor",
    "group_sizes": "factor",
    "incidence_curves": "factor",
    "description": "column",
    "covariates": "covariate",
}


@dataclass(frozen=True)
class AnalysisContent:
    """One analysis, as its readers may see it. Make one with `of`.

    `tables` holds those of `AGGREGATES` that the analysis has, with records in place of their
    text. With `by`, each but `flow` and the pools has a `group` column. Pooled bundles have fewer
    tables; their `flow` has a `group` column, and counts that may be missing (suppressed).
    """

    settings: Settings
    tables: Mapping[str, pd.DataFrame]
    notices: Sequence[Notice]
    # Where pooled sites differ, `settings` does not speak for them all.
    designs_differ: bool = False  # they sampled, weighted or calibrated in different ways
    risks_differ: bool = False  # they have their own intervals or profiles
    about: FlowAbout = field(default_factory=FlowAbout)
    alone: bool = False  # it is the report's only analysis, so captions need not name it

    @classmethod
    def of(
        cls, settings: Settings, tables: Tables, ledger: Ledger | None = None
    ) -> "AnalysisContent":
        """From the stages' tables, whose warnings passed the gate as they left their stage.

        The analyses of one report share a `ledger`, so that none can be subtracted from another.
        """
        about = without_outer_knots(tables["flow"].about(FlowAbout))
        frames = {name: as_one_copy(name, tables[name]) for name in AGGREGATES if name in tables}
        frames = gated(frames, settings, ledger or Ledger())
        if about.private:
            about = _shown_models(about)
            frames = {
                name: _shown_table(name, frame, tables[name].records, settings, about)
                for name, frame in frames.items()
            }
        notices = [*settings.notices, *(each for own in tables.values() for each in own.warnings)]
        return cls(settings, frames, notices, about=about)

    @property
    def warnings(self) -> list[str]:
        """The notices in words, each once."""
        return list(dict.fromkeys(map(str, self.notices)))

    def profile_words(self, values: Mapping[str, str | None]) -> str:
        """The values that the config gives to a profile or to one side of a contrast."""
        private = self.about.private
        shown = {
            column: private.level(column, value)
            for column, value in values.items()
            if value is not None
        }
        return self.words.values(shown)

    @cached_property
    def words(self) -> Wording:
        return Wording(self.settings, self.about.labels)

    @cached_property
    def events(self) -> EventNames:
        return EventNames(self.settings, self.words, self.about.status_labels)

    @cached_property
    def terms(self) -> TermNames:
        trends = [row["term"] for row in self.rows("estimates", quantity=["trend_log_hr"])]
        coefficients = self.rows("coefficients")
        return TermNames(self.settings, self.about, self.words, self.events, coefficients, trends)

    @cached_property
    def _rows(self) -> dict[str, list[Row]]:
        return {}

    def rows(self, table: str, **where: Collection[object]) -> list[Row]:
        """Rows with one of the given values in each named column; none if there is no such table.

        Each has a `group`, as readers call it, and a `caution`. Both may be empty. A row is
        `withheld` if the gate took numbers from it.
        """
        if table not in self._rows:
            self._rows[table] = self._every_row(table)
        rows = self._rows[table]
        for name, values in where.items():
            rows = [row for row in rows if row[name] in values]
        return rows

    def _every_row(self, table: str) -> list[Row]:
        frame = self.tables.get(table)
        rows = [{"caution": SOUND, "withheld": False, **row} for row in rows_of(frame)]
        if frame is not None and "group" in frame:
            groups = {name: self.words.group(name) for name in set(frame["group"])}
            for row in rows:
                row["group"] = groups[row["group"]]
        return rows

    @property
    def is_pooled(self) -> bool:
        return "pooled" in self.tables

    @property
    def is_scan(self) -> bool:
        return bool(self.settings.scan) or "scan" in self.tables

    @property
    def is_unsized(self) -> bool:
        """Whether the file holds the sample alone, and the cohort's size is unknown."""
        strata = self.rows("strata")
        return bool(strata) and not any(row["cohort"] for row in strata)

    @property
    def is_domain(self) -> bool:
        """Whether weights come from more people than the subset or group has."""
        settings = self.settings
        if settings.sampling.states_sizes or settings.sampling.nested:
            grouped = settings.selection.by and "strata" in self.tables
            return bool(settings.selection.subset or grouped)
        steps = {row["step"].who for row in self.rows("flow")}
        return settings.sampling.is_sampled and "in_domain" in steps

    @property
    def has_losses(self) -> bool:
        """Whether anyone in the sample lacks a covariate, other than a scan's marker."""
        return any(row["phase_three"] < row["phase_two"] for row in self.rows("missing_strata"))


@dataclass(frozen=True)
class StudyContent:
    """All the analyses of one report, and what they were made from."""

    analyses: Sequence[AnalysisContent]
    inputs: Sequence[tuple[str, str]] = ()  # each file's name, without its folder, and SHA-256
    versions: Mapping[str, str] = field(default_factory=dict)
    code_digest: str = ""
    sites: Sequence[str] = ()  # set when bundles were pooled


def _shown_models(about: FlowAbout) -> FlowAbout:
    """The same, with stand-ins for the small levels of every model."""
    private = about.private
    model = None if about.model is None else _shown_model(about.model, private)
    causes = {name: _shown_model(own, private) for name, own in about.causes.items()}
    # Groupings hold levels too, and the report does not need them.
    return about.model_copy(update={"model": model, "causes": causes, "groupings": {}})


def _shown_model(model: Model, private: PrivateNames) -> Model:
    factors = dict(model.factors)
    for name, factor in model.factors.items():
        if factor.levels is not None:
            levels = [private.level(name, level) for level in factor.levels]
            factors[name] = replace(factor, levels=levels)
    return replace(model, factors=factors)


def _shown_table(
    name: str, frame: pd.DataFrame, worded: Collection[str], settings: Settings, about: FlowAbout
) -> pd.DataFrame:
    """The table with stand-ins for small groups. `worded` names its columns of records."""
    private = about.private
    # A scan's `family` has a marker's levels without its name, and no reader needs it.
    shown = frame.drop(columns="family", errors="ignore")
    for column in (each for each in worded if each in shown):
        shown[column] = objects([private.shown(record) for record in frame[column]])
    for column in ("group", "stratum"):
        if column in frame:
            shown[column] = [private.stratum(each) for each in frame[column]]
    # Level by level: a small stratum '1' is no reason to hide every factor's level '1'.
    if name in _FACTOR_OF_LEVEL:
        shown["level"] = list(map(private.level, frame[_FACTOR_OF_LEVEL[name]], frame["level"]))
    describe = settings.further.describe
    if name == "description" and describe and describe.by:
        shown["within"] = [private.level(describe.by, each) for each in frame["within"]]
    if name == "coefficients" and about.model:
        labels = dict(zip(about.model.coefficients(), about.model.labels(), strict=True))
        shown["label"] = [labels[term] for term in shown["term"]]
    return shown
