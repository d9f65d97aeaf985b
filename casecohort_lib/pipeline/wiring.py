"""What the Snakefile needs to know: the study's paths, each rule's inputs, and how to run a job."""

import contextlib
import importlib
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient
from snakemake.logging import logger
from snakemake.utils import update_config

from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.config_file import load_config, plain
from casecohort_lib.errors import CaseCohortError, InputError
from casecohort_lib.pipeline import publish
from casecohort_lib.pipeline.jobs import HANDOVER, STAGED, Job, Project, location
from casecohort_lib.pipeline.plan import PUBLISH, make_plan
from casecohort_lib.settings import resolve_study

_DEFAULT_CONFIG = Path("config/config.yaml")
_IMPORTING = threading.Lock()
_BASE_MB = 800
_MB_PER_DATA_MB = {".csv": 8, ".tsv": 8, ".txt": 8}  # other formats may be compressed
_MB_PER_PACKED_MB = 30


class Wiring:
    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.workflow = workflow
        self.standalone = bool(workflow.modifier.is_main_snakefile())
        self.handed_over = HANDOVER in config
        with _plain_errors():
            if self.handed_over:
                given = config[HANDOVER]
                study = resolve_study(given["config"], given["file"], given["data"])
                self.results, base, shown = given["results"], Path(given["base"]), given["shown"]
            else:
                study = resolve_study(*self._load(config))
                self.results, base, shown = str(Path(study.results)), Path.cwd(), study.results
            if re.search("[{}<>]", self.results):
                raise InputError(
                    "'results' has braces or angle brackets, which Snakemake takes for wildcards. "
                    "Use 'casecohort run', or another folder."
                )
        self.project = Project(study, base, ResultsFolder(Path(self.results), shown))
        self.staged = f"{self.results}/{STAGED}"
        self.logs = f"{self.results}/{self.project.folder.private.name}/logs"
        self.analysis_pattern = "|".join(map(re.escape, study.analyses))

    def _load(self, config: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
        """Config files are read again, our way: Snakemake has made `no` false and `01` a number."""
        if not self.standalone:
            return plain(config), "the module's config"
        files = [Path(file) for file in self.workflow.overwrite_configfiles] or [_DEFAULT_CONFIG]
        merged: dict[str, Any] = {}
        for part in (*map(load_config, files), plain(self.workflow.config_settings.config or {})):
            update_config(merged, part)
        return merged, files[-1].name

    def summaries(self, rule: str, folder: str) -> dict[str, str]:
        """A study-wide rule's outputs, named as in `estimates_csv`."""
        return {n.replace(".", "_"): f"{folder}/{n}" for n in self.project.jobs[rule].outputs}

    def _job(self, rule: str, wildcards: Any) -> Job:
        name = f"{wildcards.analysis}/{rule}" if wildcards.get("analysis") else rule
        name += f" {wildcards.batch}" if wildcards.get("batch") else ""
        if name not in self.project.jobs:
            raise WorkflowError(f"The config does not call for {name}.")
        return self.project.jobs[name]

    def inputs(self, rule: str) -> Callable[[Any], list[Any]]:
        """The stage graph says what a rule reads; it differs with the analysis's design."""

        def files(wildcards: Any) -> list[Any]:
            self._take_charge  # noqa: B018 (evaluated once, as the first job is looked at)
            if rule == PUBLISH:
                jobs = self.project.jobs
                names, data = [*jobs["collect"].outputs, *jobs["report"].outputs], []
            else:
                job = self._job(rule, wildcards)
                names = [name for name in job.inputs if _is_declared(name)]
                data = [str(self.project.path(p)) if self.handed_over else p for p in job.data]
            paths = [f"{self.results}/{location(name)}" for name in names]
            paths += [path for path in data if not re.search("[{}<>]|^~", path)]
            # Alone, we judge by content. In a module, another rule may be about to make the data.
            return [ancient(path) for path in paths] if self.standalone else paths

        return files

    @cached_property
    def _take_charge(self) -> None:
        """Lock the folder, and have Snakemake run exactly the jobs that our own record calls for.

        This waits for the DAG, since only then is it known whether anything is to be run at all.
        """
        workflow, project = self.workflow, self.project
        if not workflow.is_main_process or getattr(workflow, "dag", None) is None:
            return
        running = workflow._executor_plugin is not None and not workflow.dryrun
        with _plain_errors():
            if running and not self.handed_over:
                project.folder.lock()
            if self.standalone or all(project.path(path).exists() for path in project.data):
                stale = make_plan(project).stale
            else:
                stale = dict.fromkeys([*project.jobs, PUBLISH], "its data is yet to be made")
            if running and stale and not self.handed_over:
                publish.begin(project)
        for name, reason in stale.items():
            logger.info(f"{name}: {reason}")
            output = "manifest.json" if name == PUBLISH else location(project.jobs[name].outputs[0])
            workflow.dag.forcefiles.add(f"{self.results}/{output}")

    def memory(self, wildcards: Any, attempt: int) -> int:
        """Megabytes to ask a cluster for, in step with the size of the analysis's data."""
        paths = map(self.project.path, self.project.jobs[f"{wildcards.analysis}/validate"].data)
        size = sum(
            path.stat().st_size / 1e6 * _MB_PER_DATA_MB.get(path.suffix.lower(), _MB_PER_PACKED_MB)
            for path in paths
            if path.exists()
        )
        return int(_BASE_MB + size) * attempt

    def run(self, rule: str, wildcards: Any, log: Any) -> None:
        job = None if rule == PUBLISH else self._job(rule, wildcards)
        settings = self.workflow.dag_settings
        asked = settings.forceall or rule in settings.forcerun
        try:
            with publish.noting_failure(
                self.project, job.name if job else rule, wildcards.get("analysis")
            ):
                if job is None:
                    publish.publish(self.project)
                    line = "published"
                else:
                    execute = _load_executor()
                    line = execute(self.project, job, force=asked and self.workflow.is_main_process)
                Path(log[0]).write_text(f"{line}\n", encoding="utf-8")
        except CaseCohortError as error:
            raise WorkflowError(str(error)) from None
        logger.info(line)

    def finish(self, succeeded: bool) -> None:
        if self.handed_over:
            return
        with _plain_errors():
            publish.finish(self.project, succeeded)
            if error := publish.failure(self.project):
                raise error


def _load_executor() -> Callable[..., str]:
    """Jobs are threads, and two threads that import one package by different doors can deadlock."""
    with _IMPORTING:
        importlib.import_module("formulaic")  # and SciPy with it
        from casecohort_lib.pipeline.execute import execute
    return execute


def _is_declared(name: str) -> bool:
    """A rule's outputs cannot vary in number, so Snakemake is not told of a scan's markers."""
    return "/scan/markers-" not in name


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    """Snakemake would wrap the message in a traceback, and exit with 1."""
    try:
        yield
    except CaseCohortError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None
