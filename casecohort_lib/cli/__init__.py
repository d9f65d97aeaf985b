"""The `casecohort` command. Each command's module imports what it needs only when it runs."""

import gc
import os
import sys
from typing import Annotated

import typer

import casecohort_lib
from casecohort_lib.cli import check, diff, export, init, pool, predict, run, simulate, verify
from casecohort_lib.cli.console import say
from casecohort_lib.errors import CaseCohortError

app = typer.Typer(
    help="Hazard ratios and risks from case-cohort studies, with design-based variances.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"casecohort {casecohort_lib.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None: ...


for _command in (
    init.init,
    check.check,
    run.run,
    predict.predict,
    verify.verify,
    diff.diff,
    export.export,
    pool.pool,
    simulate.simulate,
):
    app.command()(_command)


def main() -> None:
    """Run the command line. An expected error is printed without a traceback."""
    # Jobs run side by side, and a sum's last digits would depend on the number of BLAS threads.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Arrow's own allocator has the system clear memory anew: 0.6 s of a run on a million rows.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # That allocator would still start a thread, and workers are forked only where there is none.
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")
    # Importing the libraries makes a million objects, and the collector would sift them repeatedly.
    # This and the freeze below each save 0.6 s or more of a small run's 4.5 s.
    gc.set_threshold(100_000)
    try:
        app()
    except CaseCohortError as error:
        say(f"error: {error}", error=True)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}.", error=True)
        sys.exit(1)
    finally:
        gc.freeze()  # nor need it sift them as Python shuts down
