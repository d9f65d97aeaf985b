"""`analyze`: the workflow's stages, in memory."""

import warnings
from typing import Any

import pandas as pd

from casecohort_lib.config.loading import plain
from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.sections import as_text
from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import CaseCohortWarning, Findings, InputError, quoted
from casecohort_lib.stages import apply, blas
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.prediction import check_predictable, predict
from casecohort_lib.study.tables import Table

_ON_DEMAND = ("curves", "describe", "diagnose")


def analyze(frame: pd.DataFrame, /, **keys: Any) -> "Result":
    """Run one analysis of a DataFrame. The keys are those of a config (config/README.md).

    Raises InputError if the keys or the data are at fault. Each warning is issued as a
    CaseCohortWarning, and kept in the result.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"analyze takes a pandas DataFrame, not {type(frame).__name__}.")
    if files := [key for key in ("data", "results", "analyses") if keys.pop(key, None) is not None]:
        raise InputError(
            f"analyze runs one analysis of the frame, so {quoted(files)} has no meaning here. "
            "Remove it, or use 'casecohort run'."
        )
    settings = resolve("main", plain(keys), set(), None)
    tables: dict[str, Table] = {}
    with blas().limit(limits=1):
        for stage in stages_of(settings):
            if stage.name not in _ON_DEMAND or (stage.name == "curves" and settings.selection.by):
                tables |= apply(stage, tables if stage.needs else Opener.of_frame(frame), settings)
    result = Result(tables, settings)
    for message in result.warnings:
        warnings.warn(message, CaseCohortWarning, stacklevel=2)
    return result


class Result:
    """What `analyze` returns. Its tables are those of the workflow's files (docs/outputs.md)."""

    def __init__(self, tables: dict[str, Table], settings: Settings) -> None:
        self._tables, self._settings = tables, settings
        found = (message for table in tables.values() for message in table.warnings)
        self.warnings: list[str] = list(dict.fromkeys([*settings.notices, *found]))

    def table(self, name: str) -> pd.DataFrame:
        """A copy of any stage's table, by its file's name: 'strata', 'proportional_hazards', ..."""
        stages = {made: stage for stage in stages_of(self._settings) for made in stage.makes}
        if name not in stages:
            raise InputError(f"This analysis has no table {name!r}. It has {quoted(stages, 30)}.")
        if name not in self._tables:
            with blas().limit(limits=1):
                self._tables |= apply(stages[name], self._tables, self._settings)
        return self._tables[name].frame.copy()

    @property
    def estimates(self) -> pd.DataFrame:
        return self.table("estimates")

    @property
    def tests(self) -> pd.DataFrame:
        return self.table("tests")

    @property
    def covariance(self) -> pd.DataFrame:
        """One row for each pair of estimates. `covariance_matrix` gives the usual square."""
        return self.table("covariance")

    @property
    def weights(self) -> pd.DataFrame:
        """One row for each subject in phase two; `weight` is the final one."""
        weights = self.table("design_weights")
        if "calibrated_weights" not in self._tables:
            return weights.assign(design_weight=weights["weight"])
        calibrated = self.table("calibrated_weights")[["id", "design_weight", "weight"]]
        return weights.drop(columns="weight").merge(calibrated, on="id")

    @property
    def influences(self) -> pd.DataFrame:
        return self.table("influences")

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        return self.table("baseline_hazard")

    @property
    def pooled(self) -> pd.DataFrame:
        """With `by`."""
        return self.table("pooled")

    @property
    def scan(self) -> pd.DataFrame:
        """With `scan`."""
        return self.table("scan")

    def covariance_matrix(self, robust: bool = False, group: Any = None) -> pd.DataFrame:
        """The log hazard ratios' design-based (or robust) covariance; with `by`, one group's."""
        group = as_text(plain(group))
        pairs, estimates = self.covariance, self.estimates
        groups = list(dict.fromkeys(estimates["group"]))
        if (group or "") not in groups:
            raise InputError(f"'group' must be one of {quoted(groups, 30)}.")
        chosen = estimates[
            (estimates["quantity"] == "log_hr") & (estimates["group"] == (group or ""))
        ]
        pairs = pairs[pairs["group"] == group] if group else pairs
        value = "covariance_robust" if robust else "covariance"
        terms = chosen["term"].tolist()
        pairs = pairs[pairs["row"].isin(terms) & pairs["column"].isin(terms)]
        square = pairs.pivot(index="row", columns="column", values=value).loc[terms, terms]
        return square.rename_axis(index=None, columns=None)

    def predict_risk(
        self, people: pd.DataFrame, start: float | None = None, end: float | None = None
    ) -> pd.DataFrame:
        """Each row's pure risk in (start, end], with its interval, under the row's own index."""
        check_predictable(self._settings)
        if not isinstance(people, pd.DataFrame):
            raise InputError(f"predict_risk takes a pandas DataFrame, not {type(people).__name__}.")
        findings = Findings()
        with blas().limit(limits=1):
            risks = predict(
                self._tables, self._settings, Opener.of_frame(people), (start, end), findings
            )
        for message in findings.warnings:
            warnings.warn(message, CaseCohortWarning, stacklevel=2)
        return risks.set_axis(people.index)

    def __repr__(self) -> str:
        from casecohort_lib.report.content import AnalysisContent
        from casecohort_lib.report.text import analysis_text

        return analysis_text(AnalysisContent.of(self._settings, self._tables))
