"""Writes pooled results as a results folder that `verify` and `diff` can read."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from casecohort_lib.audit import history
from casecohort_lib.audit.csv_output import csv_bytes
from casecohort_lib.audit.files import json_bytes
from casecohort_lib.audit.folder import PRIVATE, RUN_LOG, ResultsFolder
from casecohort_lib.audit.manifest import NAME, PRIVATE_COPY, build_manifest, last_complete
from casecohort_lib.audit.parquet import write_artifact
from casecohort_lib.audit.software import code_digest, versions
from casecohort_lib.audit.store import Store
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.page import render_report
from casecohort_lib.report.text import study_text
from casecohort_lib.study.schemas import conform
from casecohort_lib.study.tables import Table


def write_pooled(
    folder: ResultsFolder,
    analyses: Sequence[AnalysisContent],
    inputs: dict[str, str],
    sites: Sequence[str],
    findings: Findings,
) -> str:
    """`inputs` gives each bundle's digest. Returns the summary for the console."""
    _refuse_a_study(folder)
    summary = study_text(analyses)
    shown = [(Path(path).name, sha256) for path, sha256 in inputs.items()]
    files: dict[str, Table | bytes] = {}
    warnings = list(dict.fromkeys(message for each in analyses for message in each.warnings))
    for kind in ("estimates", "pooled"):
        frame = pd.concat([each.tables[kind] for each in analyses], ignore_index=True)
        conform(kind, frame)
        files[f"{kind}.parquet"] = Table(frame, warnings=warnings)
        files[f"{kind}.csv"] = csv_bytes(frame)
    files |= render_report(StudyContent(analyses, shown, versions(), code_digest(), sites))
    files["summary.txt"] = summary.encode()

    folder.check_free([*files, NAME, f"{history.HISTORY}/{PRIVATE}"])
    folder.lock()
    try:
        _refuse_a_study(folder)  # one may have run here since the first look
        _publish(folder, analyses, inputs, files)
        for message in history.newly_set_aside(folder):
            findings.warn(message)
    finally:
        folder.unlock()
    return summary


def _refuse_a_study(folder: ResultsFolder) -> None:
    """Also one that never finished: pooling would clear its tables away."""
    last = last_complete(folder)
    if (last and last["steps"]) or (folder.path / RUN_LOG).exists():
        raise InputError(
            f"{folder.shown} holds a study's own run, which pooling would replace. "
            "Choose another folder with --results."
        )


def _publish(
    folder: ResultsFolder,
    analyses: Sequence[AnalysisContent],
    inputs: dict[str, str],
    files: Mapping[str, Table | bytes],
) -> None:
    store, last = Store(folder), last_complete(folder)
    artifacts = {
        name: store.add(partial(write_artifact, content)) for name, content in files.items()
    }
    settings = {each.settings.name: each.settings for each in analyses}
    manifest = build_manifest(settings, inputs, [], artifacts)
    folder.claim([*artifacts, NAME])
    history.archive(folder)
    history.set_aside(folder, [*artifacts, NAME])
    try:
        for name, sha256 in artifacts.items():
            store.place(sha256, name)
        folder.write(NAME, json_bytes(manifest))
        folder.write(f"{PRIVATE}/{PRIVATE_COPY}", json_bytes(manifest))
        history.remove_others(folder, manifest, set(last["artifacts"].values()) if last else set())
        store.keep_only((), set(artifacts.values()))
    except BaseException:
        with contextlib.suppress(OSError):
            history.restore(folder)
        raise
    finally:
        with contextlib.suppress(OSError):
            history.drop_unreplaced(folder)
            folder.release_unwritten()
