"""What the Snakefile needs to know: the study's paths, each rule's inputs, and how to run a job."""

import contextlib
import importlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient
from snakemake.logging import logger
from snakemake.utils import update_config

from casecohort_lib.audit.files import at_home
from casecohort_lib.audit.folder import PRIVATE, ResultsFolder
from casecohort_lib.audit.history import newly_set_aside
from casecohort_lib.config.loading import load_config, plain
from casecohort_lib.config.settings import resolve_study
from casecohort_lib.errors import CaseCohortError, InputError
from casecohort_lib.pipeline import publish
from casecohort_lib.pipeline.failures import failure, noting_failure
from casecohort_lib.pipeline.jobs import HANDOVER, STAGED, Job, Project, location
from casecohort_lib.pipeline.plan import PUBLISH, Plan, make_plan

_DEFAULT_CONFIG = Path("config/config.yaml")
_WILDCARD = "[{}<>]"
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
                results, base, shown = Path(given["results"]), Path(given["base"]), given["shown"]
            else:
                study = resolve_study(*self._load(config))
                results, base, shown = at_home(study.results), Path.cwd(), study.results
            if not self.standalone and workflow.modifier.modify_path("x") != "x":
                raise InputError("The module takes no 'prefix'. Set 'results' in its config.")
            if re.search(_WILDCARD, str(results)):
                raise InputError(
                    "'results' has braces or angle brackets, which Snakemake takes for wildcards. "
                    "Use 'casecohort run', or another folder."
                )
        self.project = Project(study, base, ResultsFolder(results, shown))
        self.results = "" if results == Path() else f"{results}/"  # Snakemake mistakes './'
        self.staged = f"{self.results}{STAGED}/"
        self.logs = f"{self.results}{PRIVATE}/logs/"
        self._asked: set[str] = set()  # the jobs that the command line forces
        self.analysis_pattern = "|".join(map(re.escape, study.analyses))

    def _load(self, config: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
        """Config files are read again, our way: Snakemake has made `no` false and `01` a number."""
        if not self.standalone:
            return plain(config), "the module's config"
        # Those of `configfile:` directives first, as in Snakemake.
        given = list(self.workflow.overwrite_configfiles)
        named = [*self.workflow.configfiles[len(given) :], *given]
        files = [Path(file) for file in named] or [_DEFAULT_CONFIG]
        merged: dict[str, Any] = {}
        for part in (*map(load_config, files), plain(self.workflow.config_settings.config or {})):
            update_config(merged, part)
        return merged, files[-1].name

    def summaries(self, rule: str, folder: str) -> dict[str, str]:
        """A study-wide rule's outputs, named as in `estimates_csv`."""
        return {n.replace(".", "_"): f"{folder}{n}" for n in self.project.jobs[rule].outputs}

    def _job(self, rule: str, wildcards: Any) -> Job:
        name = f"{wildcards.analysis}/{rule}" if wildcards.get("analysis") else rule
        name += f" {wildcards.batch}" if wildcards.get("batch") else ""
        if name not in self.project.jobs:
            raise WorkflowError(f"The config does not call for {name}.")
        return self.project.jobs[name]

    def inputs(self, rule: str) -> Callable[[Any], list[Any]]:
        """The stage graph says what a rule reads; it differs with the analysis's design."""

        def files(wildcards: Any) -> list[Any]:
            at_rest = self._take_charge()
            if rule == PUBLISH:
                jobs = self.project.jobs
                names, data = [*jobs["collect"].outputs, *jobs["report"].outputs], []
            else:
                job = self._job(rule, wildcards)
                names = [name for name in job.inputs if _is_declared(name)]
                data = [self.project.path(p) if self.handed_over else at_home(p) for p in job.data]
            tables = [self.results + location(name) for name in names]
            sources = [str(path) for path in data if _can_declare(path)]
            if not self.standalone:  # another rule may be about to make the data
                return [*tables, *sources]
            # `ancient` hides a file's time, but it also keeps Snakemake from running any job that
            # follows one that runs, even a forced one. A job started in vain computes nothing.
            return [*(map(ancient, tables) if at_rest else tables), *map(ancient, sources)]

        return files

    def _take_charge(self) -> bool:
        """Return whether nothing is due. Only with the DAG is it known whether a job may run."""
        if getattr(self.workflow, "dag", None) is None:
            return False
        if not self.workflow.is_main_process:
            # No profile reaches a cluster's group job, which would spawn a Snakemake a stage.
            self.workflow.execution_settings.use_threads = True
            return False
        return not self._due

    @cached_property
    def _due(self) -> bool:
        """Lock the folder, and have Snakemake run the jobs that our own record calls for."""
        workflow, project, dag = self.workflow, self.project, self.workflow.dag
        running = workflow._executor_plugin is not None and not (workflow.dryrun or workflow.touch)
        in_charge = running and not self.handed_over
        forced = bool(dag.forcerules or dag.forcefiles)
        self._asked = {
            job.name
            for job in project.jobs.values()
            if any(self.results + location(name) in dag.forcefiles for name in job.outputs)
        }
        with _plain_errors():
            has_data = self.standalone or all(project.path(path).exists() for path in project.data)
            if has_data:
                project.data_digests(project.data)
            publish.check_room(project)
            if in_charge:
                project.folder.lock()
                self._add_hooks()
            unmade = dict.fromkeys([*project.jobs, PUBLISH], "its data is yet to be made")
            plan = make_plan(project) if has_data else Plan(unmade, [], None)
            if in_charge and (plan.stale or forced):
                publish.begin(project)
            elif in_charge:
                publish.tidy(project, plan)
        for name, reason in plan.stale.items():
            logger.info(f"{name}: {reason}")
            output = "manifest.json" if name == PUBLISH else location(project.jobs[name].outputs[0])
            dag.forcefiles.add(self.results + output)
        return forced or bool(plan.stale)

    def _add_hooks(self) -> None:
        """Snakemake ignores a module's `onerror:`, so we follow the main workflow's own."""
        for name, succeeded in (("_onsuccess", True), ("_onerror", False)):
            hook = partial(self._finish, succeeded, getattr(self.workflow, name))
            setattr(self.workflow, name, hook)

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
        project, log_file = self.project, Path(log[0])
        job = None if rule == PUBLISH else self._job(rule, wildcards)
        name = job.name if job else rule
        try:
            with noting_failure(project, name, wildcards.get("analysis"), log_file):
                if job is None:
                    publish.publish(project)
                    line = "published"
                else:
                    line = _load_executor()(project, job, force=self._is_asked(job))
                if rule == "report":  # last before Snakemake deletes the published summaries
                    publish.make_room(project, summaries_only=True)
                log_file.write_text(f"{line}\n", encoding="utf-8")
        except CaseCohortError as error:
            raise WorkflowError(str(error)) from None
        logger.info(line)

    def _is_asked(self, job: Job) -> bool:
        """Whether the user forced this job. To a process of its own, every job comes as forced."""
        settings = self.workflow.dag_settings
        asked = settings.forceall or job.rule in settings.forcerun or job.name in self._asked
        return bool(asked and self.workflow.is_main_process)

    def _finish(self, succeeded: bool, theirs: Callable[[Any], None], log: Any) -> None:
        with _plain_errors():
            try:
                publish.finish(self.project, succeeded)
            finally:
                for message in newly_set_aside(self.project.folder):
                    logger.warning(f"warning: {message}")
                theirs(log)
            if not succeeded and (error := failure(self.project)):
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


def _can_declare(data: Path) -> bool:
    """Snakemake takes braces for wildcards, and fails a job whose input is dated in the future."""
    ahead = data.exists() and data.stat().st_mtime > time.time()
    return not ahead and not re.search(_WILDCARD, str(data))


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    """Snakemake would wrap the message in a traceback, and exit with 1."""
    try:
        yield
    except (CaseCohortError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(getattr(error, "exit_status", 1)) from None
