"""What `analyze` returns."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from casecohort_lib.config.loading import plain
from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.sections import as_text
from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import CaseCohortWarning, Findings, InputError, Notice, printable, quoted
from casecohort_lib.result.frames import ArrowTable, IndexChoice, as_frame, source_rows
from casecohort_lib.stages import apply, blas
from casecohort_lib.study.graph import AGGREGATES, stages_of
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.prediction import check_predictable, predict
from casecohort_lib.study.tables import Table

if TYPE_CHECKING:  # the report and matplotlib are loaded when they are first used
    from matplotlib.axes import Axes

    from casecohort_lib.report.content import AnalysisContent


class _NoSuchTable(InputError, AttributeError):
    """So that `hasattr(result, "pooled")` is false for an analysis without `by`."""


class Result:
    """What `analyze` returns. Its tables are those of the workflow's files (docs/outputs.md).

    Each table is a fresh copy. Those with a row for each person are under the index of the user's
    own table, unless `analyze` was given index="position". Printing a Result gives a summary, and
    `warnings` lists every warning of the analysis so far as text.
    """

    def __init__(
        self,
        tables: dict[str, Table],
        settings: Settings,
        index: pd.Index | None = None,
        indexed_by: IndexChoice | None = None,
    ) -> None:
        """For `analyze` to call, with its stages' tables and the index of the user's table."""
        self._tables = tables
        self._settings = settings
        self._index = index
        self._indexed_by = indexed_by
        notices = [*settings.notices, *(each for own in tables.values() for each in own.warnings)]
        self.warnings: list[str] = list(dict.fromkeys(map(str, notices)))
        if settings.resolved.get("labels"):
            from casecohort_lib.report.label_checks import label_warnings
            from casecohort_lib.report.wording import is_flag

            if any(map(is_flag, settings.labels.root.values())):
                self._compute("levels")  # by which such labels are checked
            self.warnings += label_warnings([self._content(whole=False)])

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the analysis. Curves and diagnostics are computed when first asked for.

        Args:
            name: The name of its file without the ending, such as 'strata' or
                'proportional_hazards'. For any other, an InputError lists those that there are.
        """
        return self._indexed(name)

    def _indexed(self, name: str) -> pd.DataFrame:
        """A copy of a table, under the index that was asked for. Public members call it directly,
        so that a warning points to the user's line.
        """
        stages = {made: stage for stage in stages_of(self._settings) for made in stage.makes}
        if name not in stages:
            raise _NoSuchTable(f"This analysis has no table {name!r}. It has {quoted(stages, 30)}.")
        self._compute(name)
        frame = self._tables[name].frame.copy()
        if self._index is None or (rows := source_rows(name, self._tables)) is None:
            return frame
        positions = pd.RangeIndex(len(frame))
        if self._indexed_by == "position":
            return frame.set_axis(positions)
        if self._indexed_by is None and not self._index[rows].equals(positions):
            warnings.warn(
                f"The table {name!r} is under the index of your own table, where release 0.1.0 "
                "numbered its rows 0, 1, 2 and so on. A program that counts on those numbers would "
                'give people one another\'s values. Pass index="frame" to analyze to keep your '
                'index, or index="position" for the numbers.',
                CaseCohortWarning,
                stacklevel=3,
            )
        # An index named like a column would make that name ambiguous in a merge.
        names = [None if each in frame.columns else each for each in self._index.names]
        return frame.set_axis(self._index[rows].set_names(names))

    def _compute(self, *names: str) -> None:
        """Run the stages that make these tables, unless they have run."""
        for stage in stages_of(self._settings):
            if any(name in names and name not in self._tables for name in stage.makes):
                with blas().limit(limits=1):
                    self._tables |= apply(stage, self._tables, self._settings)
                self._issue(self._tables[stage.makes[0]].warnings)

    def _issue(self, notices: list[Notice]) -> None:
        """Add the new ones to `warnings`, and raise each as a Python warning."""
        for message in (each for each in map(str, notices) if each not in self.warnings):
            self.warnings.append(message)
            warnings.warn(message, CaseCohortWarning, stacklevel=5)

    @property
    def estimates(self) -> pd.DataFrame:
        """One row for each estimate: hazard ratios, risks and whatever else was asked for."""
        return self.table("estimates")

    @property
    def tests(self) -> pd.DataFrame:
        """One row for each Wald test."""
        return self.table("tests")

    @property
    def covariance(self) -> pd.DataFrame:
        """One row for each pair of estimates. `covariance_matrix` gives the usual square."""
        return self.table("covariance")

    @property
    def weights(self) -> pd.DataFrame:
        """One row for each subject in phase two; `weight` is the final one."""
        weights = self._indexed("design_weights")
        if "calibrated_weights" not in self._tables:
            return weights.assign(design_weight=weights["weight"])
        calibrated = self._tables["calibrated_weights"].frame
        if len(calibrated) < len(weights):  # calibration failed in a group
            weights = weights[weights["group"].isin(calibrated["group"]).to_numpy()]
            if self._indexed_by == "position":
                weights = weights.reset_index(drop=True)
        final = {name: calibrated[name].to_numpy(copy=True) for name in ("design_weight", "weight")}
        return weights.drop(columns="weight").assign(**final)

    @property
    def influences(self) -> pd.DataFrame:
        """Each person's influence on the log hazard ratios, from which their variances come."""
        return self._indexed("influences")

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        """The baseline hazard at each event time, in each baseline stratum."""
        return self.table("baseline_hazard")

    @property
    def pooled(self) -> pd.DataFrame:
        """The groups' estimates pooled, with fixed and with random effects. It needs `by`."""
        return self.table("pooled")

    @property
    def scan(self) -> pd.DataFrame:
        """One row for each term with a marker in it. It needs the key `scan`."""
        return self.table("scan")

    def covariance_matrix(self, robust: bool = False, group: Any = None) -> pd.DataFrame:
        """The covariance of the log hazard ratios, with a row and a column for each term.

        Args:
            robust: Give the robust covariance in place of the design-based one.
            group: With `by`, the value of that column whose estimates are wanted.
        """
        group = as_text(plain(group)) or ""
        estimates = self.estimates
        groups = list(dict.fromkeys(estimates["group"]))
        if group not in groups:
            raise InputError(f"'group' must be one of {quoted(groups, 30)}.")
        chosen = (estimates["quantity"] == "log_hr") & (estimates["group"] == group)
        terms: list[str] = estimates.loc[chosen, "term"].tolist()
        pairs = self.covariance
        if group:
            pairs = pairs[pairs["group"] == group]
        pairs = pairs[pairs["row"].isin(terms) & pairs["column"].isin(terms)]
        value = "covariance_robust" if robust else "covariance"
        square = pairs.pivot(index="row", columns="column", values=value)
        return square.loc[terms, terms].rename_axis(index=None, columns=None)

    def contrast(self, first: Mapping[str, object], second: Mapping[str, object]) -> pd.DataFrame:
        """The hazard ratio of the first values against the second, as rows of `estimates`.

        For example, `contrast({"crp": 10}, {"crp": 1})`.

        Args:
            first: Values by column, on the data's own scale. Columns of the formula that are left
                out must cancel.
            second: The values to compare with, of the same columns.
        """
        sides = [
            ", ".join(f"{column}={value}" for column, value in side.items())
            for side in (first, second)
        ]
        name = " vs ".join(sides)
        unwanted = dict.fromkeys(["risk", "subgroups", "competing", "incidence", "performance"])
        keys = {**self._settings.resolved, **unwanted, "contrasts": {name: [first, second]}}
        settings = resolve("main", plain(keys), {"contrasts"}, None)
        (stage,) = (each for each in stages_of(settings) if each.name == "variance")
        with blas().limit(limits=1):
            table = apply(stage, self._tables, settings)["estimates"]
        for message in (each for each in map(str, table.warnings) if each not in self.warnings):
            warnings.warn(message, CaseCohortWarning, stacklevel=2)
        rows = table.frame[table.frame["quantity"].isin(["log_contrast", "contrast"])]
        return rows.reset_index(drop=True)

    def predict_risk(
        self,
        people: pd.DataFrame | ArrowTable | Mapping[str, Any],
        start: float | None = None,
        end: float | Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Each row's risk in (start, end], with its interval, under the row's own index.

        The risk is absolute with `competing`, and else pure.

        Args:
            people: A table with the formula's columns and any baseline strata. It may be a dict
                of one person's values, or of columns.
            start: The time at which they are still free of the event; 0 by default, unless the
                analysis has `entry`.
            end: The time up to which the risk runs. Several give the rows once for each. Leave
                out both for the interval under `risk`, if it has just one.
        """
        check_predictable(self._settings)
        if isinstance(people, Mapping):
            try:
                alone = not any(map(pd.api.types.is_list_like, people.values()))
                people = pd.DataFrame(dict(people), index=[0] if alone else None)
            except ValueError:
                raise InputError("predict_risk needs as many values for each column.") from None
        frame = as_frame(people, "predict_risk")
        findings = Findings()
        ends: list[Any] = list(cast(Any, end)) if pd.api.types.is_list_like(end) else [end]
        with blas().limit(limits=1):
            risks = [
                predict(
                    self._tables, self._settings, Opener.of_frame(frame), (start, each), findings
                )
                for each in ends or [None]
            ]
        for message in map(str, findings.warnings):
            warnings.warn(message, CaseCohortWarning, stacklevel=2)
        return pd.concat([each.set_axis(frame.index) for each in risks])

    def _content(self, whole: bool = True) -> "AnalysisContent":
        """What readers may see: of every table if `whole`, and else of those computed so far."""
        from casecohort_lib.report.content import AnalysisContent

        if whole:
            self._compute(*AGGREGATES)
        return AnalysisContent.of(self._settings, self._tables)

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes for this analysis."""
        from casecohort_lib.report.single import drawings

        return list(drawings(self._content()))

    def plot(self, name: "str | Axes | None" = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one of the report's figures, and return its matplotlib axes.

        Args:
            name: One of `plots`; by default the forest plot. The axes may stand in its place.
            ax: The axes to draw on; by default those of a new figure.
        """
        from casecohort_lib.report.single import drawings

        if name is not None and not isinstance(name, str):
            ax = name
            name = None
        found = drawings(self._content())
        name = name or next(iter(found), "forest")
        if name not in found:
            raise InputError(
                f"This analysis has no plot {name!r}. It has {quoted(found, 30) or 'none'}."
            )
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        return found[name].draw(ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report to a file, replacing any of that name.

        Args:
            path: Its ending chooses the format: .html, .docx or .xlsx.
        """
        from casecohort_lib.audit.software import code_digest, versions
        from casecohort_lib.report.content import StudyContent
        from casecohort_lib.report.single import write_report

        content = StudyContent([self._content()], versions=versions(), code_digest=code_digest())
        write_report(content, path)

    def __repr__(self) -> str:
        from casecohort_lib.report.text import analysis_text

        self._compute("levels")  # by which the gate finds small levels
        return printable(analysis_text(self._content(whole=False)))

    def _repr_html_(self) -> str:
        from casecohort_lib.report.single import analysis_html

        return analysis_html(self._content())
