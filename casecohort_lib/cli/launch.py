"""Runs a shipped Snakefile in this process, with Snakemake's own output sent to the run log."""

import contextlib
import logging
import os
import re
import shutil
import signal
import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from casecohort_lib.audit.files import json_bytes
from casecohort_lib.audit.folder import RUN_LOG, ResultsFolder
from casecohort_lib.cli.console import progress
from casecohort_lib.errors import InputError
from casecohort_lib.pipeline.cores import available_cores
from casecohort_lib.pipeline.slurm import check_slurm
from casecohort_lib.shipped import WORKFLOW

RESULTS_FROM_WORKDIR = "../.."
"""Snakemake works in <results>/.casecohort/snakemake, so it never sees a user's path: braces in
one would be taken for wildcards. Its own state is thrown away, so no stale lock can outlive a kill.
"""
_ON_SLURM = rb"""(?m)^executor: *["']?slurm\b"""  # a profile may be a template, and not YAML


def find_profile(name: str) -> Path:
    """The path of the Snakemake profile that --profile names.

    It is a folder or file of the user's, else a shipped profile, else one that Snakemake knows.
    """
    if Path(name).is_file() or any(Path(name).glob("*.yaml")):
        return Path(name).resolve()
    if (WORKFLOW / "profiles" / name).is_dir():
        return WORKFLOW / "profiles" / name
    from snakemake.cli import get_profile_dir

    if (found := get_profile_dir(name)) is None:
        raise InputError(f"--profile: there is no profile {name!r}. Give 'slurm', or a folder.")
    return Path(found[1])


def check_profile(name: str | None) -> None:
    """Refuse a profile that cannot work here, before anything is created or deleted."""
    if (name := name or os.environ.get("SNAKEMAKE_PROFILE")) and name != "none":
        path = find_profile(name)
        files = [path] if path.is_file() else path.glob("*.yaml")
        if any(re.search(_ON_SLURM, file.read_bytes()) for file in files):
            check_slurm()


@contextlib.contextmanager
def catching_exits() -> Iterator[list[int]]:
    """End the block quietly if Snakemake exits, as on a bad profile, or on Ctrl-C.

    Snakemake may swallow Ctrl-C, and report it as any failure, so the list yielded notes each one.
    """
    heard: list[int] = []
    console = sys.stderr  # taken now, before Snakemake's output is redirected

    def note(number: int, _frame: object) -> None:
        heard.append(number)
        with contextlib.suppress(OSError, RuntimeError):  # we may have cut into a write
            print("Stopping, once the steps in hand have ended.", file=console, flush=True)
        raise KeyboardInterrupt

    former = signal.signal(signal.SIGINT, note)
    try:
        with contextlib.suppress(KeyboardInterrupt, SystemExit):
            yield heard
    finally:
        signal.signal(signal.SIGINT, former)


def launch(
    snakefile: str,
    config: Mapping[str, Any],
    folder: ResultsFolder,
    cores: int | None,
    profile: str | None,
    doing: str,
    forced: Sequence[str] = (),
) -> bool:
    """Run workflow/<snakefile> in a locked folder, and return whether every job succeeded.

    `doing` heads the progress bar. The `forced` results are made anew, whatever their times.
    """
    from snakemake.cli import args_to_api, parse_args
    from snakemake.logging import logger

    workdir = folder.private / "snakemake"
    arguments = ["--snakefile", WORKFLOW / snakefile, "--directory", workdir, "--nocolor"]
    arguments += ["--workflow-profile", WORKFLOW / "profiles" / "default", "--drop-metadata"]
    arguments += ["--configfile", workdir / "config.json"]
    if profile is not None:
        arguments += ["--profile", find_profile(profile)]
    if cores is not None or profile is None:
        arguments += ["--cores", str(cores or available_cores())]
    if forced:
        arguments += ["--target-files-omit-workdir-adjustment"]  # spelled as the rules spell them
        arguments += ["--forcerun", *(f"{RESULTS_FROM_WORKDIR}/{name}" for name in forced)]
    shutil.rmtree(workdir, ignore_errors=True)
    workdir.mkdir()
    (workdir / "config.json").write_bytes(json_bytes(config))

    def overhear(record: logging.LogRecord) -> bool:
        if getattr(record, "event", None) == "progress":
            advance(record.__dict__["done"], record.__dict__["total"])
        return True

    with _run_log(folder) as log, progress(doing) as advance:
        logger.addFilter(overhear)
        try:
            with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
                parser, parsed = parse_args([str(argument) for argument in arguments])
                succeeded = bool(args_to_api(parsed, parser))
        finally:
            logger.removeFilter(overhear)
    if succeeded:  # after a failure, the logs of cluster jobs are wanted
        shutil.rmtree(workdir, ignore_errors=True)
    return succeeded


@contextlib.contextmanager
def _run_log(folder: ResultsFolder) -> Iterator[IO[str]]:
    """The one place for clock times and hosts. Each run adds to it."""
    folder.claim([RUN_LOG])
    (folder.path / RUN_LOG).parent.mkdir(exist_ok=True)
    with (folder.path / RUN_LOG).open("a", encoding="utf-8", buffering=1) as log:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        print(f"=== {now} on {socket.gethostname()} in {Path.cwd()}: {sys.argv[1:]}", file=log)
        yield log
