"""A study's jobs, and the key that says everything a job's outputs depend on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from casecohort_lib.audit.files import at_home, digest, fingerprint
from casecohort_lib.audit.folder import PRIVATE, ResultsFolder
from casecohort_lib.audit.software import code_digest, versions
from casecohort_lib.audit.store import GATHERED, Store, is_summary
from casecohort_lib.config.resolving import Study
from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import InputError
from casecohort_lib.study.graph import AGGREGATES, Stage, stages_of

STAGED = f"{PRIVATE}/staged"
HANDOVER = "casecohort_run"
"""The one config key under which `casecohort run` passes a study that it has loaded and locked."""


def location(name: str) -> str:
    """Where a job puts an artifact. Summaries wait aside, so that all are published at once."""
    return f"{STAGED}/{name}" if is_summary(name) else name


@dataclass(frozen=True)
class Job:
    """One stage of one analysis, or a study-wide step, with all that it reads and makes."""

    name: str
    rule: str
    settings: Mapping[str, Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]  # the report adds its figures
    data: tuple[str, ...] = ()  # the user's files, as the config names them
    analysis: str | None = None
    stage: Stage | None = None


class Project:
    """A study, the folder from which its paths count, and its results folder."""

    def __init__(self, study: Study, base: Path, results: ResultsFolder) -> None:
        self.analyses = study.analyses
        self.base = base
        self.folder = results
        self.store = Store(results)

    def path(self, given: str) -> Path:
        """Where a file is, from its path as the config gives it."""
        return self.base / at_home(given)

    def can_share(self, analysis: str | None) -> bool:
        """Whether its stages may take turns in one job. A scan's batches go side by side."""
        return analysis in self.analyses and not self.analyses[analysis].scan

    @cached_property
    def jobs(self) -> dict[str, Job]:
        """Every job by name, in an order in which they can run."""
        jobs = [_stage_job(s, stage) for s in self.analyses.values() for stage in stages_of(s)]
        made = [name for job in jobs for name in job.outputs]
        stems = {"estimates", *(Path(name).stem for name in made)}
        tables = [table for table in GATHERED if table in stems]
        gathered = [f"{table}.{ending}" for table in tables for ending in ("parquet", "csv")]
        collect = Job(
            name="collect",
            rule="collect",
            settings={"analyses": list(self.analyses)},
            inputs=tuple(name for name in made if Path(name).stem in (*tables, "strata")),
            outputs=(*gathered, "counts.parquet"),
        )
        report = Job(
            name="report",
            rule="report",
            settings={name: _reported(settings) for name, settings in self.analyses.items()},
            inputs=tuple(made),  # all for their warnings, and the aggregate ones for their rows
            outputs=("report.html", "summary.txt"),
            data=self.data,
        )
        return {job.name: job for job in (*jobs, collect, report)}

    @cached_property
    def data(self) -> tuple[str, ...]:
        """The paths of all the analyses' data, as the config gives them."""
        return tuple(
            dict.fromkeys(path for each in self.analyses.values() for path in _files(each))
        )

    def data_digests(self, paths: tuple[str, ...]) -> dict[str, str]:
        """Each file's SHA-256. Raises InputError if one is not there."""
        found = {}
        for given in paths:
            if (sha256 := digest(self.path(given))) is None:
                raise InputError(
                    f"{given}: there is no such file to read. Check 'data' in the config: its "
                    "paths count from the working folder."
                )
            found[given] = sha256
        return found

    def describe(self, job: Job, inputs: Mapping[str, str | None]) -> dict[str, Any]:
        """The job's record, short of what it makes. Moving the data does not change the key."""
        data = self.data_digests(job.data)
        basis = {
            "job": job.name,
            "settings": job.settings,
            "inputs": dict(inputs),
            "code": code_digest(),
            "versions": versions(drawing=job.rule == "report"),
        }
        key = fingerprint([basis, list(data.values())])
        return {**basis, "key": key, "data": data, "analysis": job.analysis, "stage": job.rule}


def is_aggregate(name: str) -> bool:
    """Whether this file is a table without person-level data, which the report may read."""
    return Path(name).stem in AGGREGATES


def _files(settings: Settings) -> tuple[str, ...]:
    assert settings.source is not None
    return settings.source.paths()


def _unplaced(settings: Settings) -> Settings:
    """Messages name a file without its folder, so the folder is no part of any result."""
    assert settings.source is not None
    return replace(settings, source=settings.source.moved(lambda path: Path(path).name))


def _reported(settings: Settings) -> dict[str, Any]:
    config = {key: value for key, value in settings.resolved.items() if key != "data"}
    return {**config, **_unplaced(settings).values(["source", "notices"])}


def _stage_job(settings: Settings, stage: Stage) -> Job:
    name = settings.name
    reads_data = not stage.needs
    keys = list(stage.keys)
    if reads_data:
        keys.append("source")
    return Job(
        name=f"{name}/{stage.title}",
        rule=stage.name,
        settings=_unplaced(settings).values(keys),
        inputs=tuple(f"{name}/{table}.parquet" for table in stage.needs),
        outputs=tuple(f"{name}/{table}.parquet" for table in stage.makes),
        data=_files(settings) if reads_data else (),
        analysis=name,
        stage=stage,
    )
