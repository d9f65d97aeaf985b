"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.errors import InputError

Config = Annotated[
    str | None,
    typer.Argument(help="The study's config.", show_default="config/config.yaml or config.yaml"),
]
Data = Annotated[str | None, typer.Option(metavar="FILE", help="Use this file as the data.")]
Results = Annotated[str, typer.Argument(help="A results folder.")]
Cores = Annotated[
    int | None, typer.Option(min=1, help="Cores to use.", show_default="all that are allowed")
]
Profile = Annotated[
    str | None, typer.Option(metavar="NAME", help="'slurm', or a Snakemake profile of your own.")
]


def new_file(output: str, endings: tuple[str, ...] = ()) -> Path:
    """The path given to --output. A user's file is never overwritten."""
    target = Path(output)
    if endings and target.suffix.lower() not in endings:
        raise InputError(f"--output must end in {' or '.join(endings)}, unlike {output!r}.")
    if target.exists() or target.is_symlink():
        raise InputError(f"--output: {output} exists already. Remove it, or choose another name.")
    return target
