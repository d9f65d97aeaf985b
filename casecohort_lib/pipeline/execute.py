"""Runs one job: reads its tables, computes, and stores what it made."""

import gc
import sys
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
import pyarrow as pa

from casecohort_lib.audit.csv_output import csv_bytes
from casecohort_lib.audit.files import digest, stamp
from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.audit.parquet import read_table, read_warnings, write_artifact
from casecohort_lib.audit.software import check_code_unchanged, code_digest, versions
from casecohort_lib.audit.store import Store
from casecohort_lib.data.readers.spool import release, spooling
from casecohort_lib.errors import InputError, Notice, listed, printable
from casecohort_lib.pipeline.inputs import opener, stored_table
from casecohort_lib.pipeline.jobs import Job, Project, is_aggregate, location
from casecohort_lib.stages import apply, blas
from casecohort_lib.study.schemas import conform, empty_frame
from casecohort_lib.study.tables import Table, stacked_records

if TYPE_CHECKING:  # a stage's own process needs none of the report, which is loaded when used
    from casecohort_lib.report.content import AnalysisContent

Made: TypeAlias = dict[str, Table | bytes]

# A scan is many short NumPy calls. Two threads of them spend longer handing Python's interpreter
# back and forth than they gain, so in one process its batches take turns: 1,500 markers then
# take 7 s, against 8 to 10.
_SCANNING = threading.Lock()
_CHECKED_WITH: set[int] = set()  # numbers of loaded modules


def execute(project: Project, job: Job, force: bool = False) -> str:
    """Run a job, unless its outputs are stored already, and return a line for the log.

    With `force` it is computed even so.
    """
    blas().limit(limits=1)
    stamps = {given: stamp(project.path(given)) for given in job.data}
    inputs = {name: digest(project.folder.path / name) for name in job.inputs}
    step = project.describe(job, inputs)
    record = None if force else project.store.record(step["key"])
    outcome = "computed" if record is None else "kept"
    if record is None:
        with spooling(project.folder.scratch):
            record = _compute(project, job, step, stamps)
        if job.data and job.analysis and project.analyses[job.analysis].scan:
            gc.collect()  # the batches need the room that the file's many columns took
            pa.default_memory_pool().release_unused()
    for name, sha256 in record["outputs"].items():
        project.store.place(sha256, location(name))
    return f"{job.name}: {outcome}"


def _compute(
    project: Project, job: Job, step: dict[str, Any], stamps: Mapping[str, object]
) -> dict[str, Any]:
    try:
        made = _STEPS.get(job.rule, _stage)(project, job)
    finally:
        # Else a result would be kept for good under the key of other inputs. This also
        # replaces the misleading error that a half-written input may have caused.
        _check_code(job)
        changed = [given for given, was in stamps.items() if stamp(project.path(given)) != was]
        for name, was in step["inputs"].items():
            if digest(project.folder.path / name) != was:
                changed.append(name)
        if changed:
            raise InputError(f"{listed(changed)} changed while being read. Run again.")
    first = next(iter(made.values()))
    notices = first.warnings if job.stage and isinstance(first, Table) else []
    warnings = list(dict.fromkeys(map(str, notices)))
    record = {**step, "outputs": keep(project.folder, made), "warnings": warnings}
    project.store.save_record(record)
    return record


def _check_code(job: Job) -> None:
    """Raise if casecohort's files have changed on disk during the run.

    That takes a tenth of a small analysis's time. A stage runs only loaded code, so it looks only
    when more has been loaded. The report reads its templates as it goes, and always looks.
    """
    if (loaded := len(sys.modules)) not in _CHECKED_WITH or job.stage is None:
        check_code_unchanged()
        _CHECKED_WITH.add(loaded)


def keep(folder: ResultsFolder, made: Made) -> dict[str, str]:
    """Put the files in the store, and return their digests."""
    digests = {}
    for name, each in made.items():
        digests[name] = Store(folder).add(partial(write_artifact, each))
        release()
    return digests


def _stage(project: Project, job: Job) -> Made:
    assert job.stage is not None and job.analysis is not None
    settings = project.analyses[job.analysis]
    if job.data:
        tables = apply(job.stage, opener(project, settings), settings)
    else:
        paths = zip(job.stage.needs, job.inputs, strict=True)
        read = {table: stored_table(project.folder.path / name) for table, name in paths}
        with _SCANNING if job.stage.batch else nullcontext():
            tables = apply(job.stage, read, settings)
    release()
    return {path: tables[name] for name, path in zip(job.stage.makes, job.outputs, strict=True)}


def _collect(project: Project, job: Job) -> Made:
    """Each kind of table, with every analysis's rows."""
    parts: dict[str, list[Table]] = {"estimates": []}
    for name in job.inputs:
        table = read_table(project.folder.path / name)
        analysis, kind = Path(name).parts[0], Path(name).stem
        if kind == "strata":
            keys = {"analysis": analysis, "group": table.frame.get("group", "")}
            table.frame = table.frame.assign(**keys)[[*keys, *empty_frame("strata").columns]]
            kind = "counts"
        parts.setdefault(kind, []).append(table)
    made: Made = {}
    for kind, tables in parts.items():
        warnings = [notice for table in tables for notice in table.warnings]
        made |= gathered(kind, tables, warnings)
    return {name: made[name] for name in job.outputs}


def gathered(kind: str, tables: Sequence[Table], warnings: Iterable[Notice]) -> Made:
    """The analyses' tables of one kind as the study's, in both formats."""
    frames = [table.frame for table in tables]
    frame = pd.concat(frames, ignore_index=True) if frames else empty_frame(kind)
    conform(kind, frame)
    table = Table(frame, warnings=list(dict.fromkeys(warnings)), records=stacked_records(tables))
    return {f"{kind}.parquet": table, f"{kind}.csv": csv_bytes(frame)}


def _report(project: Project, job: Job) -> Made:
    from casecohort_lib.report.content import AnalysisContent
    from casecohort_lib.report.gate import Ledger

    tables: dict[str, dict[str, Table]] = {name: {} for name in project.analyses}
    for name in job.inputs:
        path = project.folder.path / name
        tables[Path(name).parts[0]][path.stem] = (
            read_table(path) if is_aggregate(name) else Table({}, {}, read_warnings(path))
        )
    ledger = Ledger()
    analyses = [
        AnalysisContent.of(project.analyses[name], own, ledger) for name, own in tables.items()
    ]
    return {**reported(analyses, project.data_digests(job.data))}


def reported(
    analyses: Sequence["AnalysisContent"], inputs: dict[str, str], sites: Sequence[str] = ()
) -> dict[str, bytes]:
    """Every file of the report, for a run or a pool. `inputs` gives each input's digest."""
    from casecohort_lib.report.content import StudyContent
    from casecohort_lib.report.page import render_report
    from casecohort_lib.report.text import study_text

    shown = list(dict.fromkeys((Path(path).name, sha256) for path, sha256 in inputs.items()))
    content = StudyContent(analyses, shown, versions(), code_digest(), sites)
    return {**render_report(content), "summary.txt": printable(study_text(analyses)).encode()}


_STEPS = {"collect": _collect, "report": _report}
