"""casecohort init"""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib import shipped
from casecohort_lib.cli.console import say
from casecohort_lib.errors import InputError

_CONFIG = "config/config.yaml"
_EXAMPLE = (_CONFIG, "data/nwts.csv", "data/README.md")


def init(
    data: Annotated[
        str | None, typer.Argument(help="Your data file.", show_default="the NWTS example")
    ] = None,
) -> None:
    """Write a commented config/config.yaml. Nothing is overwritten."""
    if data is None:
        files = {name: (shipped.ROOT / name).read_bytes() for name in _EXAMPLE}
        then = "Now use 'casecohort run'."
    else:
        from casecohort_lib.cli.guess_config import guess_config

        files = {_CONFIG: guess_config(data).encode()}
        then = "Check each guess in it, then use 'casecohort check' and 'casecohort run'."
    say(f"Wrote {', '.join(write_new(files))}. {then}")


def write_new(files: dict[str, bytes]) -> list[str]:
    """Write all of the files or none, and return the names of those that were not there."""
    there = [
        name for name in (*files, "config.yaml") if Path(name).exists() or Path(name).is_symlink()
    ]
    for name in there:
        if (
            name.endswith(".yaml")
            or not Path(name).is_file()
            or Path(name).read_bytes() != files[name]
        ):
            raise InputError(
                f"{name} exists already, and init overwrites nothing. "
                "Move it away, or work in another folder."
            )
    for name in files:
        if Path(name).parent.is_file():
            raise InputError(
                f"{Path(name).parent} is a file, so {name} cannot be written. Move it."
            )
    new = [name for name in files if name not in there]
    for name in new:
        Path(name).parent.mkdir(exist_ok=True)
        with Path(name).open("xb") as file:
            file.write(files[name])
    return new
