"""casecohort init"""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Literal

import typer

from casecohort_lib import shipped
from casecohort_lib.cli.console import say
from casecohort_lib.errors import InputError

_CONFIG = "config/config.yaml"
_NWTS_DATA = ("data/nwts.csv", "data/README.md")


def init(
    data: Annotated[
        str | None, typer.Argument(help="Your data file.", show_default="the NWTS example")
    ] = None,
    example: Annotated[
        Literal["nwts", "golestan", "consortium"] | None,
        typer.Option(help="Write an example study instead. The last two have synthetic data."),
    ] = None,
) -> None:
    """Write a commented config/config.yaml, or an example study. Nothing is overwritten."""
    if data is not None and example is not None:
        raise InputError("An example brings its own data. Give DATA or --example, not both.")
    if example is None and (taken := _default_configs()):
        raise _in_the_way(taken[0])
    if data is None:
        files, command = _example(example or "nwts")
        then = f"Now use '{command}'."
    else:
        from casecohort_lib.cli.guess_config import guess_config

        files = {_CONFIG: guess_config(data).encode()}
        then = "Check each guess in it, then use 'casecohort check' and 'casecohort run'."
    new = write_new(files)
    say(f"Wrote {', '.join(new)}. {then}" if new else f"The example is here already. {then}")


def _example(name: str) -> tuple[dict[str, bytes], str]:
    """Its files, and the command that runs it."""
    if name == "nwts":
        files = {path: (shipped.ROOT / path).read_bytes() for path in _NWTS_DATA}
        config = (shipped.ROOT / _CONFIG).read_bytes()
        if all(path == _CONFIG and _holds(path, config) for path in _default_configs()):
            return {_CONFIG: config, **files}, "casecohort run"
        # The default config and the default results folder are another study's.
        path = "config/nwts.yaml"
        return {path: config, **files}, f"casecohort run {path} --results results-nwts"
    tables = import_module(f"casecohort_lib.examples.{name}").files()
    files = {path: table.to_csv(index=False).encode() for path, table in tables.items()}
    path = f"config/{name}.yaml"
    return {path: (shipped.ROOT / path).read_bytes(), **files}, f"casecohort run {path}"


def _default_configs() -> list[str]:
    return list(filter(_is_there, (_CONFIG, "config.yaml")))


def _is_there(name: str) -> bool:
    return Path(name).exists() or Path(name).is_symlink()


def _holds(name: str, content: bytes) -> bool:
    return Path(name).is_file() and Path(name).read_bytes() == content


def _in_the_way(name: str) -> InputError:
    return InputError(
        f"{name} exists already, and init overwrites nothing. "
        "Move it away, or work in another folder."
    )


def write_new(files: dict[str, bytes]) -> list[str]:
    """Write all of the files or none, and return the names of those that were not there."""
    for name, content in files.items():
        if _is_there(name) and not _holds(name, content):
            raise _in_the_way(name)
        if Path(name).parent.is_file():
            raise InputError(
                f"{Path(name).parent} is a file, so {name} cannot be written. Move it."
            )
    new = [name for name in files if not _is_there(name)]
    for name in new:
        Path(name).parent.mkdir(exist_ok=True)
        with Path(name).open("xb") as file:
            file.write(files[name])
    return new
