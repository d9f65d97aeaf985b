"""A private copy of each artifact under its digest, and a record of the step that made it.

Snakemake deletes a job's outputs before the job starts. The store is what lets the last complete
results come back after a failure, and a step whose inputs turn out unchanged keep its outputs.
"""

import os
import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from casecohort_lib.audit.files import (
    atomic,
    digest,
    fingerprint,
    json_bytes,
    read_json,
    temporary_in,
    write_bytes,
)
from casecohort_lib.audit.folder import ResultsFolder

GATHERED = {
    "estimates": ["analysis", "group", "quantity", "term", "start", "end"],
    "tests": ["analysis", "group", "test", "term"],
    "pooled": ["analysis", "quantity", "term", "method"],
    "scan": ["analysis", "group", "exposure", "term"],
}
"""The analyses' tables that are stacked into one for the study, and the columns that name a row."""


def is_summary(name: str) -> bool:
    """Whether an artifact belongs to the whole study, and not to one analysis."""
    return "/" not in name or name.startswith("figures/")


class Store:
    """The private copies and records of one results folder."""

    def __init__(self, folder: ResultsFolder) -> None:
        self.folder = folder
        self._objects, self._records = folder.private / "objects", folder.private / "records"

    def add(self, write: Callable[[Path], object]) -> str:
        """Keep the file that `write` writes, and return its digest."""
        with temporary_in(self.folder.scratch) as temporary:
            write(temporary)
            found = digest(temporary)
            assert found is not None
            if not self.has(found):
                self._objects.mkdir(exist_ok=True)
                temporary.replace(self._objects / found)
        return found

    def has(self, sha256: str) -> bool:
        """Whether the file with this digest is here, and undamaged."""
        return digest(self._objects / sha256) == sha256

    def find(self, name: str, sha256: str) -> Path | None:
        """Where an artifact can be had with this content: in its place, or else here."""
        places = (self.folder.path / name, self._objects / sha256)
        return next((path for path in places if digest(path) == sha256), None)

    def adopt(self, name: str, sha256: str) -> None:
        """Take in an artifact whose private copy was lost, if it is still as it was written."""
        source = self.folder.path / name
        if not self.has(sha256) and digest(source) == sha256:
            self.add(lambda temporary: _duplicate(source, temporary, name))

    def place(self, sha256: str, name: str) -> None:
        """Put the file with this digest in the results folder, under this name."""
        target = self.folder.path / name
        if digest(target) != sha256:
            with atomic(target, self.folder.scratch) as temporary:
                _duplicate(self._objects / sha256, temporary, name)

    def record(self, key: str) -> dict[str, Any] | None:
        """The step with this key, if it was run and all that it made is still whole."""
        record = read_json(self._records / key)
        if not isinstance(record, dict) or record.pop("checksum", None) != fingerprint(record):
            return None
        whole = record["key"] == key and all(map(self.has, record["outputs"].values()))
        return record if whole else None

    def save_record(self, record: dict[str, Any]) -> None:
        """Keep a finished step's record under its key."""
        content = json_bytes({**record, "checksum": fingerprint(record)})
        write_bytes(self._records / record["key"], content, self.folder.scratch)

    def keep_only(self, keys: Collection[str], digests: Collection[str]) -> None:
        """Delete all other records and files: replaced runs' person-level data must not linger."""
        for folder, wanted in ((self._records, keys), (self._objects, digests)):
            for path in folder.glob("*"):
                if path.name not in wanted:
                    path.unlink()


def _duplicate(source: Path, target: Path, name: str) -> None:
    """Large tables are linked, so the store takes no more room. The study's summaries, which people
    open and might save over, are copied. Two artifacts never share a link: an edit to one, or
    Snakemake's touch, would reach the other."""
    if not is_summary(name) and not source.is_symlink() and source.stat().st_nlink == 1:
        with suppress(OSError):  # some network drives have no hard links
            os.link(source, target)
            return
    shutil.copyfile(source, target)
