"""What the Snakefile needs to know: the study's paths, each rule's files, and how to run a job."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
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
from casecohort_lib.config.resolving import resolve_study
from casecohort_lib.data.source import parts_of
from casecohort_lib.errors import CaseCohortError, InputError, printable
from casecohort_lib.pipeline import publish
from casecohort_lib.pipeline.failures import failure, noting_failure
from casecohort_lib.pipeline.host import Host
from casecohort_lib.pipeline.jobs import HANDOVER, STAGED, Job, Project, location
from casecohort_lib.pipeline.plan import PUBLISH, Plan, make_plan
from casecohort_lib.pipeline.slurm import check_slurm
from casecohort_lib.pipeline.workers import Workers

_DEFAULT_CONFIG = Path("config/config.yaml")
_WILDCARD = "[{}<>]"
_BASE_MB = 800
_MB_PER_DATA_MB = {".csv": 8, ".tsv": 8, ".txt": 8}  # other formats may be compressed
_MB_PER_PACKED_MB = 30


@dataclass(frozen=True)
class StageRule:
    """What the Snakefile needs to declare the rule of one stage."""

    name: str
    analyses: str  # a pattern for those that have this stage
    outputs: dict[str, str]
    log: str
    group: str | None


class Wiring:
    """Joins a study to the Snakefile: it gives each rule its files, and runs its jobs."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.host = Host(workflow)
        self.handed_over = HANDOVER in config
        self.shares: list[list[str]] | None = config.get(HANDOVER, {}).get("shares")
        with _plain_errors():
            if self.handed_over:
                given = config[HANDOVER]
                study = resolve_study(given["config"], given["file"], given["data"])
                results = Path(given["results"])
                base = Path(given["base"])
                shown = given["shown"]
            else:
                study = resolve_study(*self._load(config))
                results = at_home(study.results)
                base = Path.cwd()
                shown = study.results
            if self.host.has_prefix:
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
        self._forced: set[str] = set()  # by the user

    def _load(self, config: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
        if self.host.is_module:
            return plain(config), "the module's config"
        files, overrides = self.host.config_sources()
        files = files or [_DEFAULT_CONFIG]
        merged: dict[str, Any] = {}
        for part in (*map(load_config, files), plain(overrides)):
            update_config(merged, part)
        return merged, files[-1].name

    @cached_property
    def stage_rules(self) -> list[StageRule]:
        """A rule for each stage that any analysis has."""
        by_rule: dict[str, list[Job]] = {}
        for job in self.project.jobs.values():
            if job.stage is not None and not self._is_shared(job.analysis):
                by_rule.setdefault(job.rule, []).append(job)
        rules = []
        after_batches: set[str] = set()  # the tables that a scan's batches lead to
        for name, jobs in by_rule.items():
            # A rule's outputs cannot vary, so it declares those that all of its jobs make.
            each = [self._patterns(job) for job in jobs]
            outputs = {key: path for key, path in each[0].items() if all(key in e for e in each)}
            analyses = "|".join(dict.fromkeys(re.escape(str(job.analysis)) for job in jobs))
            batched = any("{batch}" in path for path in outputs.values())
            stem = f"{name}-{{batch}}" if batched else name
            log = f"{self.logs}{{analysis}}/{stem}.log"
            # A stage takes less than a wait in a queue, so a cluster gets one job an analysis.
            apart = batched or not after_batches.isdisjoint(jobs[0].inputs)
            if apart:
                after_batches.update(output for job in jobs for output in job.outputs)
            rules.append(StageRule(name, analyses, outputs, log, None if apart else "analysis"))
        return rules

    def _is_shared(self, analysis: str | None) -> bool:
        """Whether its stale stages, if it has any, are in one of the shares."""
        return self.shares is not None and self.project.can_share(analysis)

    def _patterns(self, job: Job) -> dict[str, str]:
        """A stage's outputs as its rule has them, by name."""
        assert job.stage is not None
        batch = job.stage.batch
        tables = [table.removesuffix(f"-{batch}") for table in job.stage.makes]
        return {
            re.sub(r"\W", "_", Path(table).name): (
                f"{self.results}{{analysis}}/{table}{'-{batch}' if batch else ''}.parquet"
            )
            for table in tables
        }

    @cached_property
    def _stand_ins(self) -> dict[str, str]:
        """Who reads a table that no rule declares waits for the first table of its maker."""
        declared = {rule.name: rule.outputs for rule in self.stage_rules}
        return {
            name: job.outputs[0]
            for job in self.project.jobs.values()
            if job.stage is not None and not self._is_shared(job.analysis)
            for name, key in zip(job.outputs, self._patterns(job), strict=True)
            if key not in declared[job.rule]
        }

    def summaries(self, rule: str, folder: str) -> dict[str, str]:
        """A study-wide rule's outputs, named as in `estimates_csv`."""
        return {n.replace(".", "_"): f"{folder}{n}" for n in self.project.jobs[rule].outputs}

    def _job(self, rule: str, wildcards: Any) -> Job:
        name = f"{wildcards.analysis}/{rule}" if wildcards.get("analysis") else rule
        if wildcards.get("batch"):
            name += f" {wildcards.batch}"
        if name not in self.project.jobs:
            raise WorkflowError(f"The config does not call for {name}.")
        return self.project.jobs[name]

    def inputs(self, rule: str) -> Callable[[Any], list[Any]]:
        """The stage graph says what a rule reads; it differs with the analysis's design."""

        def files(wildcards: Any) -> list[Any]:
            self.host.use_threads_in_jobs()
            # `casecohort run` has planned already, and forces the stale jobs on the command line.
            at_rest = not self.handed_over and self.host.is_planning() and not self._take_charge
            if rule == PUBLISH:
                jobs = self.project.jobs
                names = [*jobs["collect"].outputs, *jobs["report"].outputs]
                data = []
            else:
                job = self._job(rule, wildcards)
                names = list(dict.fromkeys(self._stand_ins.get(name, name) for name in job.inputs))
                names = [name for name in names if not self._is_shared(name.partition("/")[0])]
                data = [self.project.path(p) if self.handed_over else at_home(p) for p in job.data]
            tables = [self.results + location(name) for name in names]
            if rule in ("collect", "report"):
                tables += [f"share-{number}" for number in range(len(self.shares or ()))]
            sources = [str(path) for path in data if _can_declare(path)]
            if self.host.is_module:  # another rule may be about to make the data
                return [*tables, *sources]
            # `ancient` hides a file's time, but it also keeps Snakemake from running any job that
            # follows one that runs, even a forced one. A job started in vain computes nothing.
            if at_rest:
                return [ancient(path) for path in tables + sources]
            return tables + [ancient(path) for path in sources]

        return files

    @cached_property
    def _take_charge(self) -> bool:
        """Lock the folder, force the jobs that our own record calls for, and say if any is due."""
        host, project = self.host, self.project
        executor = host.executor()
        names = publish.replaced_files(project)
        self._forced = host.forced(self.results + n for n in (*names, *map(location, names)))
        with _plain_errors():
            has_data = not host.is_module or all(project.path(p).exists() for p in project.data)
            if has_data:
                project.data_digests(project.data)
            publish.check_room(project)
            if executor == "slurm":
                check_slurm()
            if executor:
                project.folder.lock()
                host.at_end(self._finish)
            unmade = dict.fromkeys([*project.jobs, PUBLISH], "its data is yet to be made")
            plan = make_plan(project) if has_data else Plan(unmade, [], None)
            due = bool(plan.stale or self._forced)
            if executor and due:
                publish.begin_run(project)
            elif executor:
                publish.tidy(project.folder, plan)
        for name, reason in plan.stale.items():
            logger.info(f"{name}: {reason}")
        host.force(self.results + name for name in plan.due(project))
        return due

    def memory(self, wildcards: Any, attempt: int) -> int:
        """Megabytes to ask a cluster for, in step with the size of the analysis's data."""
        paths = map(self.project.path, self.project.jobs[f"{wildcards.analysis}/validate"].data)
        size = sum(
            part.stat().st_size / 1e6 * _MB_PER_DATA_MB.get(part.suffix.lower(), _MB_PER_PACKED_MB)
            for path in paths
            if path.exists()
            for part in (parts_of(path) if path.is_dir() else [path])
        )
        return int(_BASE_MB + size) * attempt

    def run(self, rule: str, wildcards: Any, log: Any) -> None:
        """Run the job of this rule that the wildcards name."""
        project, log_file = self.project, Path(log[0])
        with _as_job():
            if rule != PUBLISH:
                job = self._job(rule, wildcards)
                asked = any(self.results + location(n) in self._forced for n in job.outputs)
                self._perform([(job, log_file)], asked)
            with noting_failure(project, rule, None, log_file):
                if rule == "report":  # last before Snakemake deletes the published summaries
                    publish.make_room(project)
                elif rule == PUBLISH:
                    publish.publish_run(project)
                    log_file.write_text("published\n", encoding="utf-8")
                    logger.info("published")

    def run_share(self, wildcards: Any) -> None:
        """Run, in turn, the stages of the several analyses that make up one of Snakemake's jobs."""
        assert self.shares is not None
        jobs = [self.project.jobs[name] for name in self.shares[int(wildcards.share)]]
        with _as_job():
            self._perform([(job, Path(f"{self.logs}{job.name}.log")) for job in jobs])

    def _perform(self, jobs: list[tuple[Job, Path]], force: bool = False) -> None:
        for line in (Workers.current or Workers(self.project)).run(jobs, force):
            logger.info(line)

    def _finish(self, succeeded: bool) -> None:
        with _plain_errors():
            publish.finish(self.project.folder, succeeded)
            for message in newly_set_aside(self.project.folder):
                logger.warning(f"warning: {message}")
            if not succeeded and (error := failure(self.project)):
                raise error


@contextlib.contextmanager
def _as_job() -> Iterator[None]:
    try:
        yield
    except CaseCohortError as error:
        raise WorkflowError(str(error)) from None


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
        print(printable(f"error: {error}"), file=sys.stderr)
        raise SystemExit(getattr(error, "exit_status", 1)) from None
