"""Mishaps for `Study.run(fault=...)`. Each is arranged inside the command's own process."""

import errno
import os
import signal
import sys
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from tests.workflow.harness import Fault


def during(step: str, action: Fault) -> Fault:
    """Once Snakemake has deleted the step's outputs, and before the new ones are stored."""
    return partial(_during, step, action)


def _during(step: str, action: Fault) -> None:
    from casecohort_lib.pipeline import execute, publish

    def before(function: Callable, name: Callable[..., str]) -> Callable:
        def wrapped(*arguments):
            if name(*arguments) == step:
                action()
            return function(*arguments)

        return wrapped

    execute._stage = before(execute._stage, lambda project, job: job.rule)
    for rule, function in execute._STEPS.items():
        execute._STEPS[rule] = before(function, lambda project, job: job.rule)
    publish.publish_run = before(publish.publish_run, lambda project: "publish")


def together(*faults: Fault) -> Fault:
    return partial(_together, faults)


def _together(faults: tuple[Fault, ...]) -> None:
    for fault in faults:
        fault()


def kill() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def kill_before(event: str, name: str) -> None:
    """From now on, die just before a file of this name is renamed into place, or removed."""

    def hook(seen: str, arguments: tuple) -> None:
        if seen == event and str(arguments[seen == "os.rename"]).endswith(name):
            kill()

    sys.addaudithook(hook)


def interrupt() -> None:
    os.kill(os.getpid(), signal.SIGINT)


def bug() -> None:
    raise ZeroDivisionError("a private detail")


def infinite_weights() -> None:
    """Have `weigh` make a table that is in no summary, and that cannot be right."""
    from casecohort_lib.stages import weigh
    from casecohort_lib.study.tables import Table

    sound = weigh.weigh

    def spoiled(*arguments, **settings):
        tables = sound(*arguments, **settings)
        frame = tables["missing_strata"].frame.assign(weight=float("inf"))
        return tables | {"missing_strata": Table(frame)}

    weigh.weigh = spoiled


def fill_disk() -> None:
    """From now on, no file in a results folder can be opened for writing."""

    def hook(event: str, arguments: tuple) -> None:
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if writes and "results" in Path(str(arguments[0])).absolute().parts:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(hook)


def pause(test: Connection) -> None:
    test.send("here")
    test.recv()


def rewrite(path: Path, *contents: bytes) -> None:
    for content in contents:
        path.write_bytes(content)


def code_in(package: Path) -> None:
    """Have this folder pass for the library's source."""
    from casecohort_lib.audit import software

    software._PACKAGE = package


def upgrade(library: str) -> None:
    from casecohort_lib.audit import software

    installed = software.version
    software.version = lambda name: "999" if name == library else installed(name)
