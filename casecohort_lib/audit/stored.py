"""Reads the last complete results of a folder, each table checked against the manifest."""

from pathlib import Path

from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.audit.manifest import require_manifest, settings_of
from casecohort_lib.audit.migration import FormerAnalysis, with_added_columns
from casecohort_lib.audit.parquet import read_table
from casecohort_lib.audit.software import FIRST_WITH_RECORDS
from casecohort_lib.audit.store import Store
from casecohort_lib.errors import InputError
from casecohort_lib.study.tables import Table


class StoredResults:
    """A results folder of any format, or an entry of its history/."""

    def __init__(self, path: Path) -> None:
        self.folder = ResultsFolder(path)
        self.manifest = require_manifest(self.folder)
        self.analyses = settings_of(self.manifest)
        self._former: dict[str, FormerAnalysis] = {}

    def has(self, name: str) -> bool:
        """Whether the manifest lists this table."""
        return f"{name}.parquet" in self.manifest["artifacts"]

    def table(self, name: str) -> Table:
        """A table by its path without the ending, as in 'estimates' or 'main/strata'.

        In formats 1 and 2 the tables of the whole study, such as 'estimates', have no records: an
        entry of history/ lacks the models from which they follow.
        """
        table = self._read(name)
        analysis, _, own_name = name.partition("/")
        if self.manifest["format_version"] >= FIRST_WITH_RECORDS or not own_name:
            return table
        if analysis not in self._former:
            cohort = self._read(f"{analysis}/cohort")
            self._former[analysis] = FormerAnalysis(self.analyses[analysis], cohort)
        try:
            return self._former[analysis].migrated(own_name, table)
        except ValueError as error:
            raise InputError(
                f"{self.folder.shown}: {name}.parquet, which an earlier release wrote, cannot be "
                f"read: {error}. Run the study again."
            ) from None

    def _read(self, name: str) -> Table:
        file = f"{name}.parquet"
        path = Store(self.folder).find(file, self.manifest["artifacts"][file])
        if path is None:
            raise InputError(
                f"{self.folder.shown}: {file} is missing or was changed. Run the study again."
            )
        return with_added_columns(name, read_table(path))
