"""Writes pooled results as a results folder that `verify` and `diff` can read."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from casecohort_lib.audit import history
from casecohort_lib.audit.csv_output import csv_bytes
from casecohort_lib.audit.folder import PRIVATE, RUN_LOG, ResultsFolder
from casecohort_lib.audit.manifest import NAME, build_manifest, last_complete
from casecohort_lib.audit.store import GATHERED
from casecohort_lib.consortium.combine import PooledAnalysis
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.pipeline import publish
from casecohort_lib.pipeline.execute import Made, gathered, keep, reported
from casecohort_lib.pipeline.plan import Plan
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.study.schemas import conform_pooled
from casecohort_lib.study.tables import Table, stacked_records

_CURVES = ("ratio_curves", "pooled_curves")


def write_pooled(
    folder: ResultsFolder,
    analyses: Sequence[PooledAnalysis],
    inputs: dict[str, str],
    sites: Sequence[str],
    findings: Findings,
) -> str:
    """Publish the tables and reports, and return the summary for the console.

    `inputs` gives each bundle's digest, by file.
    """
    _refuse_a_study(folder)
    for analysis in analyses:
        for name, table in analysis.tables.items():
            conform_pooled(name, table.frame)
    files = _tables(analyses)
    report = reported(list(map(content_of, analyses)), inputs, sites)
    settings = {each.settings.name: each.settings for each in analyses}
    names = [*files, *report, NAME]

    folder.check_free([*names, f"{history.HISTORY}/{PRIVATE}"])
    folder.lock()
    succeeded = False
    try:
        _refuse_a_study(folder)  # one may have run here since the first look
        manifest = build_manifest(settings, inputs, [], keep(folder, {**files, **report}))
        try:
            publish.begin(folder, names)
            publish.publish(folder, Plan({}, [], manifest))
            succeeded = True
        finally:
            publish.finish(folder, succeeded)
        for message in history.newly_set_aside(folder):
            findings.warn(message)
    finally:
        folder.unlock()
    return report["summary.txt"].decode()


def content_of(analysis: PooledAnalysis) -> AnalysisContent:
    """What its report is made from."""
    content = AnalysisContent.of(analysis.settings, analysis.tables)
    return replace(
        content, designs_differ=analysis.designs_differ, risks_differ=analysis.risks_differ
    )


def _tables(analyses: Sequence[PooledAnalysis]) -> Made:
    """Each kind with every analysis's rows: pooled results have no folder for an analysis."""
    warnings = list(dict.fromkeys(notice for each in analyses for notice in each.settings.notices))
    files: Made = {}
    for kind in (*GATHERED, *_CURVES):
        found = {each.settings.name: each.tables[kind] for each in analyses if kind in each.tables}
        if kind not in ("scan", *_CURVES):
            files |= gathered(kind, list(found.values()), warnings)
        elif with_rows := {name: table for name, table in found.items() if len(table.frame)}:
            named = [table.frame.assign(analysis=name) for name, table in with_rows.items()]
            frame = pd.concat(named, ignore_index=True)
            frame.insert(0, "analysis", frame.pop("analysis"))
            records = stacked_records(with_rows.values())
            files[f"{kind}.parquet"] = Table(frame, warnings=warnings, records=records)
            files[f"{kind}.csv"] = csv_bytes(frame)
    return files


def _refuse_a_study(folder: ResultsFolder) -> None:
    """Also one that never finished: pooling would clear its tables away."""
    last = last_complete(folder)
    if (last and last["steps"]) or (folder.path / RUN_LOG).exists():
        raise InputError(
            f"{folder.shown} holds a study's own run, which pooling would replace. "
            "Choose another folder with --results."
        )
