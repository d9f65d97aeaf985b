"""Replacing a folder's results, for a run or a pool: `begin`, `publish` and, come what may,
`finish`. It then holds complete results, or the former ones."""

import contextlib

from casecohort_lib.audit import history
from casecohort_lib.audit.files import json_bytes, read_json
from casecohort_lib.audit.folder import PRIVATE, RUN_LOG, ResultsFolder
from casecohort_lib.audit.manifest import NAME, PRIVATE_COPY, Manifest, last_complete
from casecohort_lib.audit.software import check_code_unchanged
from casecohort_lib.audit.store import Store, is_summary
from casecohort_lib.errors import InputError, listed
from casecohort_lib.pipeline.jobs import STAGED, Project
from casecohort_lib.pipeline.plan import PUBLISH, Plan, make_plan


def replaced_files(project: Project) -> list[str]:
    """The files that a run writes in the results folder, but for the figures."""
    return [*(name for job in project.jobs.values() for name in job.outputs), NAME]


def check_room(project: Project) -> None:
    """Refuse, before anything is created, a run that would replace a file of the user's."""
    folder = project.folder
    last = last_complete(folder)
    # The last two stand for their folders, which must be ours to write in.
    planned = [*replaced_files(project), RUN_LOG, f"{history.SET_ASIDE}/-", f"{PRIVATE}/-"]
    folder.check_free(planned)
    ours = {*planned, *(last["artifacts"] if last else ())}
    places = {folder.path / name for name in ours}
    for given in project.data:
        path = project.path(given).resolve()
        if path in places or path.is_relative_to(folder.private):
            raise InputError(
                f"{given} is both the data and one of the results that this run would replace. "
                "Copy it elsewhere, or choose another folder with 'results' or --results."
            )


def begin(folder: ResultsFolder, names: list[str]) -> None:
    """Make the last results safe, before anything may replace these files. The folder is locked."""
    folder.claim(names)
    if last := last_complete(folder):
        _keep_privately(folder, last)
        for name, sha256 in last["artifacts"].items():
            Store(folder).adopt(name, sha256)
    history.archive(folder)
    history.set_aside(folder, names)


def begin_run(project: Project) -> None:
    """Make the last results safe, before Snakemake may delete anything."""
    folder = project.folder
    begin(folder, replaced_files(project))
    names = (f"{analysis}/.gitignore" for analysis in project.analyses)
    absent = [name for name in names if not (folder.path / name).exists()]
    folder.claim(absent)
    for name in absent:
        folder.write(name, history.GITIGNORE)


def make_room(project: Project) -> None:
    """Set aside what somebody has meanwhile put where a summary is to go."""
    history.set_aside(project.folder, filter(is_summary, replaced_files(project)))


def publish_run(project: Project) -> None:
    """Put a run's results in place. Raises InputError if its inputs changed meanwhile."""
    check_code_unchanged()
    folder = project.folder
    plan = make_plan(project)
    if plan.manifest is None:
        changed = [job for job in plan.stale if job != PUBLISH]
        raise InputError(
            f"Something changed during the run (the data in {listed(project.data)}, the config, "
            f"the software, or a table in {folder.shown}), so the results of "
            f"{listed(changed, 3)} no longer hold. Run again once the files are at rest."
        )
    publish(folder, plan)


def publish(folder: ResultsFolder, plan: Plan) -> None:
    """Put the summaries in place, the manifest last, and clear away what they replace."""
    assert plan.manifest is not None
    summaries = {name: sha for name, sha in plan.manifest["artifacts"].items() if is_summary(name)}
    folder.claim(plan.manifest["artifacts"])
    history.archive(folder)
    history.set_aside(folder, summaries)
    for name, sha256 in summaries.items():
        Store(folder).place(sha256, name)
    folder.write(NAME, json_bytes(plan.manifest))
    tidy(folder, plan)


def tidy(folder: ResultsFolder, plan: Plan) -> None:
    """Clear away all but the published results. If a kill cuts this short, the next run does it."""
    manifest = plan.manifest
    assert manifest is not None
    _keep_privately(folder, manifest)
    history.remove_others(folder, manifest)
    history.drop_unreplaced(folder)
    Store(folder).keep_only({r["key"] for r in plan.records}, set(manifest["artifacts"].values()))
    for path in sorted((folder.path / STAGED).rglob("*.*")):
        if path.relative_to(folder.path / STAGED).as_posix() not in manifest["artifacts"]:
            path.unlink()
    folder.release_unwritten()


def _keep_privately(folder: ResultsFolder, manifest: Manifest) -> None:
    if read_json(folder.private / PRIVATE_COPY) != manifest:
        folder.write(f"{PRIVATE}/{PRIVATE_COPY}", json_bytes(manifest))


def finish(folder: ResultsFolder, succeeded: bool) -> None:
    """Put the former results back if the run failed, and clear up.

    On a full disk even this can fail. The last results are then in history/.
    """
    with contextlib.suppress(OSError):
        if not succeeded:
            history.restore(folder)
        history.drop_unreplaced(folder)
        folder.release_unwritten()
