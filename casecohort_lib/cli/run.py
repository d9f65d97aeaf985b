"""casecohort run"""

from typing import Annotated

import typer

from casecohort_lib.cli import options
from casecohort_lib.cli.console import say


def run(
    config: options.Config = None,
    data: options.Data = None,
    results: Annotated[
        str | None, typer.Option(metavar="DIR", help="Write the results to this folder.")
    ] = None,
    cores: options.Cores = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would run and why, and change nothing.")
    ] = False,
    profile: options.Profile = None,
) -> None:
    """Run a study's analyses, or those parts of them that are out of date."""
    from casecohort_lib.cli.runner import run_study
    from casecohort_lib.cli.study import load_study
    from casecohort_lib.pipeline.plan import make_plan
    from casecohort_lib.pipeline.publish import check_room

    study = load_study(config, data, results)
    folder = study.project.folder
    if dry_run:
        plan = make_plan(study.project)
        check_room(study.project)
        heading = "These steps would run:" if plan.stale else "Nothing to do: all is up to date."
        say("\n  ".join([heading, *plan.lines()]))
        return
    if not run_study(study, cores, profile):
        say("Nothing to do: all is up to date.", error=True)
    say("\n" + (folder.path / "summary.txt").read_text(encoding="utf-8"))
    say(f"The report is {folder.shown}/report.html; every digit is in the CSV files beside it.")
