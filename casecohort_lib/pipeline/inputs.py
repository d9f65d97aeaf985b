"""What a stage reads: the user's data or earlier tables, neither more often than need be."""

import threading
from collections.abc import Hashable, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, ClassVar

from casecohort_lib.audit.files import stamp
from casecohort_lib.audit.parquet import read_table
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.readers import Opening, read_names, read_sheet
from casecohort_lib.data.readers.choose import open_reader
from casecohort_lib.data.readers.sharing import shared_opening
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings
from casecohort_lib.pipeline.jobs import Project
from casecohort_lib.study.intake.columns import ColumnsToRead
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.tables import Table

_SMALL_BYTES = 300_000
_HELD_BYTES = 200_000_000
_SHARING = threading.Lock()


def opener(project: Project, settings: Settings) -> Opener:
    """Opens an analysis's data. Analyses that name the same file share one reading of it."""
    assert settings.source is not None
    source = settings.source.moved(project.path)
    id = settings.selection.id
    stamps = tuple(stamp(Path(path)) for path in source.paths())
    with _SHARING:
        shared = None if settings.scan else _shared(project, settings.source, stamps)
    opening = shared or cache(open_reader)
    return Opener(
        lambda: read_names(source, opening),
        lambda wanted, findings: read_sheet(source, wanted, findings, id, opening),
    )


@lru_cache(maxsize=2)
def _shared(project: Project, source: Source, _stamps: object) -> Opening | None:
    sharing = [each for each in project.analyses.values() if each.source == source]
    sharing = [each for each in sharing if not each.scan]
    if len(sharing) < 2:
        return None
    names = [part.id for part in source.join if part.id]
    headers = read_names(source.moved(project.path))
    for each in sharing:
        # What is wrong with a config is reported by its own job.
        names += ColumnsToRead.of(each.intake, headers, Findings()).names
    return shared_opening(list(dict.fromkeys(names)))


def stored_table(path: Path) -> Table:
    """An earlier stage's table, from memory if it was read lately, as most stages' inputs are."""
    found = stamp(path)
    small = found is not None and path.stat().st_size < _SMALL_BYTES
    table = _small_table(path, found) if small else read_table(path)
    return Table(_Recent(table, (path, found)), table.meta, table.warnings, table.records)


@lru_cache(maxsize=32)
def _small_table(path: Path, _stamp: object) -> Table:
    table = read_table(path)
    return Table(
        {name: table.column(name) for name in table.names},
        table.meta,
        table.warnings,
        table.records,
    )


class _Recent(Mapping[str, Any]):
    """A stored table's columns, from memory if this process has read them lately."""

    _held: ClassVar[dict[Hashable, tuple[Any, int]]] = {}  # oldest first, each with its size
    _lock = threading.Lock()

    def __init__(self, table: Table, key: Hashable) -> None:
        self._table, self._key = table, key

    def __getitem__(self, name: str) -> Any:
        held, key = self._held, (self._key, name)
        if found := held.get(key):
            return found[0]
        values = self._table.column(name)
        if _SMALL_BYTES < values.nbytes < _HELD_BYTES / 8:
            with self._lock:
                held[key] = values, values.nbytes
                while sum(size for _, size in held.values()) > _HELD_BYTES:
                    del held[next(iter(held))]
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.names)

    def __len__(self) -> int:
        return len(self._table.names)
