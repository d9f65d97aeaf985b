"""A run from start to finish, as the results folder sees it: complete results, or the former."""

from casecohort_lib.audit import history
from casecohort_lib.audit.files import json_bytes, read_json
from casecohort_lib.audit.folder import PRIVATE, RUN_LOG, ResultsFolder
from casecohort_lib.audit.manifest import NAME, PRIVATE_COPY, Manifest, last_complete
from casecohort_lib.audit.software import check_code_unchanged
from casecohort_lib.audit.store import is_summary
from casecohort_lib.errors import InputError, listed
from casecohort_lib.pipeline.jobs import STAGED, Project
from casecohort_lib.pipeline.plan import PUBLISH, Plan, make_plan


def _replaced_files(project: Project) -> list[str]:
    return [*(name for job in project.jobs.values() for name in job.outputs), NAME]


def planned_files(project: Project) -> list[str]:
    # The last two stand for their folders, which must be ours to write in.
    return [*_replaced_files(project), RUN_LOG, f"{history.SET_ASIDE}/-", f"{PRIVATE}/-"]


def check_room(project: Project) -> None:
    """Refuse, before anything is created, a run that would replace a file of the user's."""
    folder, last = project.folder, last_complete(project.folder)
    folder.check_free(planned_files(project))
    ours = {*planned_files(project), *(last["artifacts"] if last else ())}
    places = {folder.path / name for name in ours}
    for given in project.data:
        path = project.path(given).resolve()
        if path in places or path.is_relative_to(folder.private):
            raise InputError(
                f"{given} is both the data and one of the results that this run would replace. "
                "Copy it elsewhere, or choose another folder with 'results' or --results."
            )


def begin(project: Project) -> None:
    """Before Snakemake may delete anything. The folder is locked."""
    folder = project.folder
    folder.claim(planned_files(project))
    if last := last_complete(folder):
        _keep_privately(folder, last)
        for name, sha256 in last["artifacts"].items():
            project.store.adopt(name, sha256)
    history.archive(folder)
    make_room(project)
    for name in (f"{analysis}/.gitignore" for analysis in project.analyses):
        if not (folder.path / name).exists():
            folder.claim([name])
            folder.write(name, history.GITIGNORE)


def make_room(project: Project, summaries_only: bool = False) -> None:
    """Set aside what somebody has put where a job is to write."""
    names = (name for name in _replaced_files(project) if is_summary(name) or not summaries_only)
    history.set_aside(project.folder, names)


def publish(project: Project) -> None:
    """Put the summaries in place, the manifest last, and clear away what they replace."""
    check_code_unchanged()
    folder, plan = project.folder, make_plan(project)
    if plan.manifest is None:
        changed = [job for job in plan.stale if job != PUBLISH]
        raise InputError(
            f"Something changed during the run (the data in {listed(project.data)}, the config, "
            f"the software, or a table in {folder.shown}), so the results of "
            f"{listed(changed, 3)} no longer hold. Run again once the files are at rest."
        )
    summaries = {name: sha for name, sha in plan.manifest["artifacts"].items() if is_summary(name)}
    folder.claim(plan.manifest["artifacts"])
    history.archive(folder)
    history.set_aside(folder, summaries)
    for name, sha256 in summaries.items():
        project.store.place(sha256, name)
    folder.write(NAME, json_bytes(plan.manifest))
    tidy(project, plan)


def tidy(project: Project, plan: Plan) -> None:
    """Clear away all but the published results. If a kill cuts this short, the next run does it."""
    folder, manifest = project.folder, plan.manifest
    assert manifest is not None
    _keep_privately(folder, manifest)
    history.remove_others(folder, manifest, set())
    history.drop_unreplaced(folder)
    project.store.keep_only({r["key"] for r in plan.records}, set(manifest["artifacts"].values()))
    for path in sorted((folder.path / STAGED).rglob("*.*")):
        if path.relative_to(folder.path / STAGED).as_posix() not in manifest["artifacts"]:
            path.unlink()
    folder.release_unwritten()


def _keep_privately(folder: ResultsFolder, manifest: Manifest) -> None:
    if read_json(folder.private / PRIVATE_COPY) != manifest:
        folder.write(f"{PRIVATE}/{PRIVATE_COPY}", json_bytes(manifest))


def finish(project: Project, succeeded: bool) -> None:
    if not succeeded:
        history.restore(project.folder)
    history.drop_unreplaced(project.folder)
    project.folder.release_unwritten()
