"""Reads the last complete results of a folder, each table checked against the manifest."""

from pathlib import Path

from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.audit.manifest import require_manifest, settings_of
from casecohort_lib.audit.migration import with_added_columns
from casecohort_lib.audit.parquet import read_table
from casecohort_lib.audit.store import Store
from casecohort_lib.errors import InputError
from casecohort_lib.study.tables import Table


class StoredResults:
    def __init__(self, path: Path) -> None:
        self.folder = ResultsFolder(path)
        self.manifest = require_manifest(self.folder)
        self.analyses = settings_of(self.manifest)

    def has(self, name: str) -> bool:
        return f"{name}.parquet" in self.manifest["artifacts"]

    def table(self, name: str) -> Table:
        """By its path without the ending, as in 'estimates' or 'design/strata'."""
        file = f"{name}.parquet"
        path = Store(self.folder).find(file, self.manifest["artifacts"][file])
        if path is None:
            raise InputError(
                f"{self.folder.shown}: {file} is missing or was changed. Run the study again."
            )
        return with_added_columns(name, read_table(path))
