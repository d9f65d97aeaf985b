"""`casecohort simulate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.cli.console import say
from casecohort_lib.cli.options import Cores, Profile
from casecohort_lib.errors import CaseCohortError, counted


def simulate(
    study: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="main, weak_proxy, poststratified, missing, extensions or breslow, on the paper's "
            "scenarios; designs, risks, time, tests, guards or scans, on two smaller ones; or thin "
            "or small, which show where intervals fail.",
        ),
    ] = "main",
    n: Annotated[
        int | None, typer.Option(help="The cohort's size.", show_default="the study's")
    ] = None,
    k: Annotated[
        int | None, typer.Option(help="Non-cases drawn for each case.", show_default="the study's")
    ] = None,
    p_y: Annotated[
        float | None, typer.Option(help="The ten-year risk.", show_default="the study's")
    ] = None,
    replicates: Annotated[int, typer.Option(help="Cohorts in each scenario.")] = 5000,
    seed: Annotated[int, typer.Option(help="Every random draw follows from this.")] = 1,
    results: Annotated[
        str, typer.Option(metavar="DIR", help="The output folder.")
    ] = "results-simulation",
    batch_size: Annotated[
        int, typer.Option(help="Replicates in each job. Results do not depend on it.")
    ] = 250,
    cores: Cores = None,
    profile: Profile = None,
) -> None:
    """Run a simulation study, and compare it with the paper's results or the nominal ones."""
    from casecohort_lib.audit.folder import RUN_LOG, ResultsFolder
    from casecohort_lib.cli.launch import catching_exits, check_profile, launch
    from casecohort_lib.simulation.plan import OUTPUTS, SimulationPlan, check_software, software_key

    plan = SimulationPlan(study, n, k, p_y, replicates, seed, batch_size, software=software_key())
    plan.check()
    check_profile(profile)
    folder = ResultsFolder(Path(results))
    folder.lock()
    try:
        folder.claim([*OUTPUTS.values(), RUN_LOG])
        # They may be another study's, and must not pass for this one's if it is interrupted.
        for name in OUTPUTS.values():
            (folder.path / name).unlink(missing_ok=True)
        done, total = plan.resume(folder.path)
        say(
            f"{study}: {counted(len(plan.scenarios), 'scenario')} of {replicates:,} replicates, "
            f"in {counted(total, 'batch', 'batches')} ({done:,} done already)."
        )
        succeeded = False
        with catching_exits() as interrupts:
            succeeded = launch("simulation.smk", asdict(plan), folder, cores, profile, "Simulating")
    finally:
        folder.release_unwritten()
        folder.unlock()
    if not succeeded:
        check_software(plan.software)
        why = "was interrupted" if interrupts else f"did not finish; see {Path(results, RUN_LOG)}"
        raise CaseCohortError(f"The study {why}. The same command resumes it.")
    _report(Path(results))


def _report(results: Path) -> None:
    import pandas as pd

    from casecohort_lib.simulation.comparison import verdicts
    from casecohort_lib.simulation.plan import OUTPUTS

    for line in verdicts(pd.read_csv(results / OUTPUTS["comparison"])):
        say(line)
    failed = int(pd.read_csv(results / OUTPUTS["failures"])["failed"].sum())
    if failed:
        say(
            f"warning: {counted(failed, 'analysis', 'analyses')} failed, and the statistics are "
            f"of the rest. See {results / OUTPUTS['failures']}.",
            error=True,
        )
    else:
        say("No analysis failed.")
    say(f"Results: {results / OUTPUTS['summary']}")
