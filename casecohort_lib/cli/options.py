"""Arguments that several commands share."""

from typing import Annotated

import typer

Config = Annotated[
    str | None,
    typer.Argument(help="The study's config.", show_default="config/config.yaml or config.yaml"),
]
Data = Annotated[str | None, typer.Option(metavar="FILE", help="Use this file as the data.")]
Results = Annotated[str, typer.Argument(help="A results folder.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Cores to use.", show_default="all")]
Profile = Annotated[
    str | None, typer.Option(metavar="NAME", help="'slurm', or a Snakemake profile of your own.")
]
