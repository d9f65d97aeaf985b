"""casecohort diff"""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.cli.console import say
from casecohort_lib.errors import InputError


def diff(
    old: Annotated[
        str, typer.Argument(help="A results folder, or an entry of its history/.")
    ] = "results",
    new: Annotated[
        str | None, typer.Argument(help="Another. Without it, OLD's last two runs are compared.")
    ] = None,
) -> None:
    """Compare two runs: settings, versions, counts, and each estimate's shift."""
    from casecohort_lib.audit.diff import differences
    from casecohort_lib.audit.files import read_json
    from casecohort_lib.audit.history import HISTORY, former_runs
    from casecohort_lib.audit.manifest import NAME
    from casecohort_lib.audit.stored import StoredResults

    first = StoredResults(Path(old))
    if new is not None:
        second = StoredResults(Path(new))
    elif first.folder.path.parent.name == HISTORY:
        second = StoredResults(first.folder.path.parents[1])
    else:
        former = former_runs(first.folder)
        if former and read_json(former[-1] / NAME) == first.manifest:
            former.pop()  # the safety copy of a run that did not finish
        if not former:
            raise InputError(f"{old} holds one run only. Name a second folder to compare it with.")
        first, second = StoredResults(Path(old) / HISTORY / former[-1].name), first
    say(f"From {first.folder.shown} to {second.folder.shown}")
    for heading, lines in differences(first, second).items():
        say("\n  ".join([f"\n{heading}", *(lines or ["no change"])]))
