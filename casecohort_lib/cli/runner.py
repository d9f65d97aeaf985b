"""Brings a study's results up to date through Snakemake, or leaves the former ones in place."""

import contextlib

from casecohort_lib.audit.folder import RUN_LOG
from casecohort_lib.audit.manifest import last_complete
from casecohort_lib.cli.console import progress
from casecohort_lib.cli.launch import RESULTS_FROM_WORKDIR, launch, run_log
from casecohort_lib.cli.study import LoadedStudy
from casecohort_lib.errors import CaseCohortError
from casecohort_lib.pipeline import publish
from casecohort_lib.pipeline.jobs import HANDOVER
from casecohort_lib.pipeline.plan import make_plan


def run_study(study: LoadedStudy, cores: int | None, profile: str | None) -> bool:
    """Return whether there was anything to do."""
    project, folder = study.project, study.project.folder
    # Refuse before creating anything.
    project.data_digests(project.data)
    had_results = last_complete(folder) is not None
    folder.check_free(publish.planned_files(project))
    folder.lock()
    succeeded = False
    try:
        if not make_plan(project).stale:
            succeeded = True
            return False
        publish.begin(project)
        handover = {
            **{"config": study.config, "file": study.file, "data": study.data},
            **{"base": str(project.base), "results": RESULTS_FROM_WORKDIR, "shown": folder.shown},
        }
        with run_log(folder) as log, progress("Running") as advance:
            succeeded = launch(
                "Snakefile", {HANDOVER: handover}, folder, log, cores, profile, advance
            )
    finally:
        # On a full disk even this can fail. The results are then in history/.
        with contextlib.suppress(OSError):
            publish.finish(project, succeeded)
        folder.unlock()
    if succeeded:
        return True
    error = publish.failure(project) or CaseCohortError(
        f"The run was interrupted, or failed for a reason given in {folder.shown}/{RUN_LOG}."
    )
    kept = f"\nThe results in {folder.shown} are still those of the last complete run."
    raise type(error)(f"{error}{kept * had_results}")
