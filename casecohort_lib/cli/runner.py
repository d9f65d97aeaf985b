"""Brings a study's results up to date through Snakemake, or leaves the former ones in place."""

import os

from casecohort_lib.audit.folder import RUN_LOG
from casecohort_lib.audit.history import newly_set_aside
from casecohort_lib.audit.manifest import last_complete
from casecohort_lib.cli.console import say
from casecohort_lib.cli.launch import RESULTS_FROM_WORKDIR, catching_exits, check_profile, launch
from casecohort_lib.cli.study import LoadedStudy
from casecohort_lib.errors import CaseCohortError, listed
from casecohort_lib.pipeline import publish
from casecohort_lib.pipeline.cores import available_cores
from casecohort_lib.pipeline.failures import failure
from casecohort_lib.pipeline.jobs import HANDOVER
from casecohort_lib.pipeline.plan import Plan, make_plan
from casecohort_lib.pipeline.workers import Workers


def run_study(study: LoadedStudy, cores: int | None, profile: str | None) -> bool:
    """Run the steps that are out of date, and return whether there were any.

    If the run fails, the former results stay in place, and CaseCohortError says what went wrong.
    """
    project = study.project
    folder = study.project.folder
    # Refuse before creating anything.
    project.data_digests(project.data)
    publish.check_room(project)
    check_profile(profile)
    folder.lock()
    try:
        plan = make_plan(project)
        if not plan.stale:
            publish.tidy(folder, plan)
            return False
        error = _attempt(study, plan, cores, profile)
        publish.finish(folder, succeeded=error is None)
        for message in newly_set_aside(folder):
            say(f"warning: {message}", error=True)
    finally:
        folder.unlock()
    if error is None:
        return True
    kept = f"\nThe results in {folder.shown} are still those of the last complete run."
    raise type(error)(f"{error}{kept if last_complete(folder) else ''}")


def _attempt(
    study: LoadedStudy, plan: Plan, cores: int | None, profile: str | None
) -> CaseCohortError | None:
    """Run the workflow, and return what went wrong, or None if all is now up to date."""
    project = study.project
    folder = study.project.folder
    local = profile is None and "SNAKEMAKE_PROFILE" not in os.environ
    shares = plan.shares(project) if local else None
    jobs = plan.jobs(project)
    count = min(cores or available_cores(), len(jobs)) if local else 1
    handover = {
        "config": study.config,
        "file": study.file,
        "data": study.data,
        "shares": shares,
        "base": str(project.base),
        "results": RESULTS_FROM_WORKDIR,
        "shown": folder.shown,
    }
    why = f"The run failed, for a reason given in {folder.shown}/{RUN_LOG}."
    with catching_exits() as interrupts:
        try:
            publish.begin_run(project)
            config = {HANDOVER: handover}
            due = plan.due(project, shared=shares is not None)
            with Workers(project, interrupts).running(count, jobs):
                succeeded = launch("Snakefile", config, folder, cores, profile, "Running", due)
            # Former numbers must never be shown as new: a profile may have cut the workflow short.
            if succeeded and not (stale := make_plan(project).stale):
                return None
            if succeeded:
                why = (
                    f"Snakemake ended with {listed(stale, 3)} out of date. Run again, and see that "
                    "no profile leaves out steps."
                )
        except OSError as cause:
            why = f"{folder.shown}: the run could not finish: {cause.strerror or cause}."
    if interrupts:
        return CaseCohortError("The run was interrupted. The same command resumes it.")
    return failure(project) or CaseCohortError(why)
