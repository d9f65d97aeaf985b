"""What a stage reads: the user's data or earlier tables, neither more often than need be."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from casecohort_lib.audit.files import stamp
from casecohort_lib.audit.parquet import read_table
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.columns import Sheet
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.readers.sharing import SharedFiles
from casecohort_lib.data.source import Source
from casecohort_lib.errors import CaseCohortError, Findings
from casecohort_lib.pipeline.jobs import Project
from casecohort_lib.stages.validate import inspect
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.tables import Table

_SMALL_BYTES = 300_000
_SHARING = threading.Lock()


def opener(project: Project, settings: Settings) -> Opener:
    assert settings.source is not None
    source, id = settings.source.moved(project.path), settings.selection.id
    stamps = tuple(stamp(Path(path)) for path in source.paths())
    with _SHARING:
        files = None if settings.scan else _shared(project, settings.source, stamps)
    if files is None:
        return Opener.of_source(source, id)
    return Opener(
        lambda: read_names(source),
        lambda wanted, findings: read_sheet(source, wanted, findings, id, files.open),
    )


@lru_cache(maxsize=2)
def _shared(project: Project, source: Source, _stamps: object) -> SharedFiles | None:
    sharing = [each for each in project.analyses.values() if each.source == source]
    sharing = [each for each in sharing if not each.scan]
    if len(sharing) < 2:
        return None
    names = [part.id for part in source.join if part.id]

    def note(wanted: Sequence[str], _findings: Findings) -> Sheet:
        names.extend(wanted)
        raise CaseCohortError("Only the names are asked for.")

    headers = read_names(source.moved(project.path))
    for each in sharing:
        with suppress(CaseCohortError):
            inspect(Opener(lambda: headers, note), each.intake, Findings())
    return SharedFiles(list(dict.fromkeys(names)))


def stored_table(path: Path) -> Table:
    """Most stages read the same few tables, which was an eighth of a small analysis's time."""
    found = stamp(path)
    if found is None or path.stat().st_size > _SMALL_BYTES:
        return read_table(path)
    table = _small_table(path, found)
    return Table({name: table.column(name) for name in table.names}, table.meta, table.warnings)


@lru_cache(maxsize=32)
def _small_table(path: Path, _stamp: object) -> Table:
    table = read_table(path)
    return Table({name: table.column(name) for name in table.names}, table.meta, table.warnings)
