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
        self.analyses, self.base, self.folder = study.analyses, base, results
        self.store = Store(results)

    def path(self, given: str) -> Path:
        return self.base / at_home(given)

    def can_share(self, analysis: str | None) -> bool:
        """Whether its stages may take turns in one job. A scan's batches go side by side."""
        return analysis in self.analyses and not self.analyses[analysis].scan

    @cached_property
    def jobs(self) -> dict[str, Job]:
        """In an order in which they can run."""
        jobs = [_stage_job(s, stage) for s in self.analyses.values() for stage in stages_of(s)]
        made = [name for job in jobs for name in job.outputs]
        stems = {"estimates", *(Path(name).stem for name in made)}
        tables = [table for table in GATHERED if table in stems]
        collect = Job(
            "collect",
            "collect",
            {"analyses": list(self.analyses)},
            tuple(name for name in made if Path(name).stem in (*tables, "strata")),
            (*(f"{t}.{kind}" for t in tables for kind in ("parquet", "csv")), "counts.parquet"),
        )
        report = Job(
            "report",
            "report",
            {name: _reported(settings) for name, settings in self.analyses.items()},
            tuple(made),  # all for their warnings, and the aggregate ones for their rows
            ("report.html", "summary.txt"),
            self.data,
        )
        return {job.name: job for job in (*jobs, collect, report)}

    @cached_property
    def data(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(path for each in self.analyses.values() for path in _files(each))
        )

    def data_digests(self, paths: tuple[str, ...]) -> dict[str, str]:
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
    name, reads_data = settings.name, not stage.needs
    own = _unplaced(settings)
    return Job(
        f"{name}/{stage.title}",
        stage.name,
        own.values([*stage.keys, *["source"] * reads_data]),
        tuple(f"{name}/{table}.parquet" for table in stage.needs),
        tuple(f"{name}/{table}.parquet" for table in stage.makes),
        _files(settings) if reads_data else (),
        name,
        stage,
    )
