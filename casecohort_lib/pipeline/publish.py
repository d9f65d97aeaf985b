"""A run from start to finish, as the results folder sees it: complete results, or the former."""

import contextlib
import json
import shutil
from collections.abc import Iterator

from casecohort_lib.audit import history
from casecohort_lib.audit.files import json_bytes, read_json
from casecohort_lib.audit.folder import RUN_LOG
from casecohort_lib.audit.manifest import NAME, PRIVATE_COPY, last_complete
from casecohort_lib.audit.store import is_summary
from casecohort_lib.errors import CaseCohortError, InputError, listed
from casecohort_lib.pipeline.jobs import STAGED, Project
from casecohort_lib.pipeline.plan import PUBLISH, make_plan


def planned_files(project: Project) -> list[str]:
    outputs = (name for job in project.jobs.values() for name in job.outputs)
    return [*outputs, NAME, RUN_LOG, f"{history.HISTORY}/.casecohort"]


def begin(project: Project) -> None:
    """Before Snakemake may delete anything. The folder is locked."""
    folder = project.folder
    folder.claim(planned_files(project))
    shutil.rmtree(folder.private / "failures", ignore_errors=True)
    history.archive(folder)
    for name in (f"{analysis}/.gitignore" for analysis in project.analyses):
        if not (folder.path / name).exists():
            folder.claim([name])
            folder.write(name, b"# Person-level data must not reach git.\n*.parquet\n.gitignore\n")


def publish(project: Project) -> None:
    """Put the summaries in place, the manifest last, and clear away what they replace."""
    folder, plan = project.folder, make_plan(project)
    if plan.manifest is None:
        changed = [job for job in plan.stale if job != PUBLISH]
        files = list(dict.fromkeys(path for job in changed for path in project.jobs[job].data))
        raise InputError(
            f"An input changed during the run ({listed(files)}, or a table in {folder.shown}), so "
            f"{listed(changed, 3)} no longer hold. Run again once the files are at rest."
        )
    manifest, last = plan.manifest, last_complete(folder)
    folder.claim(manifest["artifacts"])
    history.archive(folder)
    for name, sha256 in manifest["artifacts"].items():
        if is_summary(name):
            project.store.place(sha256, name)
    folder.write(NAME, json_bytes(manifest))
    folder.write(f"{folder.private.name}/{PRIVATE_COPY}", json_bytes(manifest))
    history.remove_others(folder, manifest, set(last["artifacts"].values()) if last else set())
    history.drop_unreplaced(folder)
    project.store.keep_only({r["key"] for r in plan.records}, set(manifest["artifacts"].values()))
    for path in sorted((folder.path / STAGED).rglob("*.*")):
        if path.relative_to(folder.path / STAGED).as_posix() not in manifest["artifacts"]:
            path.unlink()


def finish(project: Project, succeeded: bool) -> None:
    if not succeeded:
        history.restore(project.folder)
    history.drop_unreplaced(project.folder)
    project.folder.release_unwritten()


_FAILED_HERE: list[tuple[int, str, str | None]] = []  # a full disk takes no note of a failure


@contextlib.contextmanager
def noting_failure(project: Project, job: str, analysis: str | None) -> Iterator[None]:
    """Leave word of why a job failed. It may have run on another machine of a cluster."""
    try:
        yield
    except (CaseCohortError, OSError, MemoryError) as error:
        message = str(error)
        if not isinstance(error, CaseCohortError):
            cause = getattr(error, "strerror", None) or str(error) or "out of memory"
            message, analysis = f"{project.folder.shown}: {job} could not finish: {cause}.", None
        _FAILED_HERE.append(note := (getattr(error, "exit_status", 1), message, analysis))
        with contextlib.suppress(OSError):
            name = f"{project.folder.private.name}/failures/{job.replace('/', '%')}"
            project.folder.write(name, json.dumps(note).encode())
        raise


def failure(project: Project) -> CaseCohortError | None:
    """The failed jobs' messages as one error. What several analyses share is said once."""
    written = map(read_json, sorted((project.folder.private / "failures").glob("*")))
    notes = [*map(tuple, filter(None, written)), *_FAILED_HERE]
    _FAILED_HERE.clear()
    if not notes:
        return None
    found: dict[str, list[str]] = {name: [] for name in ("", *project.analyses)}
    for _, message, analysis in notes:
        found[analysis or ""] += message.splitlines()
    kind = InputError if all(status == 2 for status, _, _ in notes) else CaseCohortError
    return kind("\n".join(by_analysis(found, len(project.analyses) > 1)))


def by_analysis(messages: dict[str, list[str]], named: bool) -> list[str]:
    """Each distinct message once, after the analyses that have it."""
    owners: dict[str, dict[str, None]] = {}
    for analysis, own in messages.items():
        for message in own:
            owners.setdefault(message, {})[analysis] = None
    return [
        f"[{', '.join(names)}] {message}" if named and any(names) else message
        for message, names in owners.items()
    ]
