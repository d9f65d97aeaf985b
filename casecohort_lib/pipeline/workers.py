"""Processes that compute the jobs of `casecohort run`: Snakemake's threads share one core.

One is forked before Snakemake is loaded, imports the numerical libraries meanwhile, and forks the
others. Python's own pools would import them in each process, or search the user's folder for them.

A fork copies the locks that other threads hold, but not the threads that would release them. So no
process forks while it has a second thread.
"""

import contextlib
import gc
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from importlib import import_module
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import ClassVar

from casecohort_lib.errors import CaseCohortError
from casecohort_lib.pipeline.failures import notes_here, noting_failure
from casecohort_lib.pipeline.jobs import Job, Project

_IMPORTING = threading.Lock()
_GLANCE_SECONDS = 0.05


def perform(project: Project, job: Job, log: Path, force: bool = False) -> str:
    """Run a job in this process, and return the line that its log then holds."""
    with noting_failure(project, job.name, job.analysis, log):
        # Two threads that import one package by different doors can deadlock.
        with _IMPORTING:
            import formulaic  # noqa: F401 (and SciPy with it)

            from casecohort_lib.pipeline.execute import execute
        line = execute(project, job, force)
        log.parent.mkdir(parents=True, exist_ok=True)
        log.write_text(f"{line}\n", encoding="utf-8")
    return line


class Workers:
    """The processes that run jobs. With one core a job runs in the thread that asks for it."""

    current: ClassVar["Workers | None"] = None  # for the Snakefile, which is handed only a config

    def __init__(self, project: Project, interrupts: Sequence[int] = ()) -> None:
        self._project, self._interrupts = project, interrupts
        self._all: list[Connection] = []
        self._idle: list[Connection] = []
        self._freed = threading.Condition()

    @contextlib.contextmanager
    def running(self, count: int, jobs: Sequence[Job]) -> Iterator[None]:
        """Start `count` workers. None outlives the block, nor this process, however that ends.

        A process that has other threads already starts none, and runs the jobs itself.
        """
        with contextlib.ExitStack() as stack:
            if count > 1 and _thread_count() == 1:
                self._fork(count, jobs, stack)
            Workers.current = self
            stack.callback(setattr, Workers, "current", None)
            yield

    def _fork(self, count: int, jobs: Sequence[Job], stack: contextlib.ExitStack) -> None:
        ours, theirs = zip(*(Pipe() for _ in range(count)), strict=True)
        lifeline, held = Pipe()
        if not (first := os.fork()):
            try:
                for end in (held, *ours):
                    end.close()
                _work(self._project, jobs, theirs, lifeline)
            finally:
                for end in theirs:
                    end.close()
                _leave()
        for end in (lifeline, *theirs):
            end.close()
        self._all, self._idle = list(ours), list(ours)

        def end_all() -> None:
            """Each has the other end of the lifeline, so its end of file says that all are gone."""
            with contextlib.suppress(OSError, EOFError), held:
                held.send(None)
                held.recv()
            os.waitpid(first, 0)

        stack.callback(end_all)

    def run(self, jobs: Sequence[tuple[Job, Path]], force: bool = False) -> Iterator[str]:
        """Run these in turn in one process, which has the tables that they share at hand."""
        with self._one(reporting=jobs[0][0].rule == "report") as worker:
            for job, log in jobs:
                if self._interrupts:
                    raise CaseCohortError("The run was interrupted.")
                if worker is None:
                    yield perform(self._project, job, log, force)
                else:
                    yield self._ask(worker, job, log, force)

    @contextlib.contextmanager
    def _one(self, reporting: bool) -> Iterator[Connection | None]:
        if not self._all:
            yield None
            return
        with self._freed:
            self._freed.wait_for(lambda: self._idle)
            idle = sorted(self._idle, key=self._all.index)
            worker = idle[-1] if reporting else idle[0]  # the last has the report's code loaded
            self._idle.remove(worker)
        try:
            yield worker
        finally:
            with self._freed:
                self._idle.append(worker)
                self._freed.notify()

    def _ask(self, worker: Connection, job: Job, log: Path, force: bool) -> str:
        try:
            worker.send((job.name, log.resolve(), force))
            line, notes = worker.recv()
        except (EOFError, OSError):
            with noting_failure(self._project, job.name, None, log):
                raise CaseCohortError(
                    f"{job.name} could not finish: its process was ended, as happens when memory "
                    "runs out. Run again, with fewer --cores if so."
                ) from None
        if notes:
            notes_here(self._project).extend(notes)
            raise CaseCohortError(line)
        return str(line)


def _work(
    project: Project, jobs: Sequence[Job], ends: Sequence[Connection], lifeline: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C the steps in hand are finished
    stages = dict.fromkeys(f"casecohort_lib.stages.{job.rule}" for job in jobs if job.stage)
    with _glancing_at(lifeline):
        _load("formulaic", "casecohort_lib.pipeline.execute", *stages)
    import_module("pyarrow").set_cpu_count(len(ends))  # for reading a scan's markers
    gc.freeze()  # or the collector would have each process copy the libraries' memory
    own = ends[0]
    for end in ends[1:]:
        if not os.fork():
            own = end
            break
    _watch(lifeline)
    for end in ends:
        if end is not own:
            end.close()
    if own is ends[-1]:  # the one that is asked last, and so has time on its hands
        _load("casecohort_lib.report.page")
    while True:
        name, log, force = own.recv()
        try:
            own.send((perform(project, project.jobs[name], log, force), []))
        except CaseCohortError as error:
            own.send((str(error), [notes_here(project).pop()]))


def _load(*modules: str) -> None:
    with contextlib.suppress(Exception):  # the job that needs it fails too, and says why
        for module in modules:
            import_module(module)


def _thread_count() -> int:
    """With those that libraries start outside Python, where the system lists them."""
    tasks = Path("/proc/self/task")
    return len(list(tasks.iterdir())) if tasks.is_dir() else threading.active_count()


@contextlib.contextmanager
def _glancing_at(lifeline: Connection) -> Iterator[None]:
    """Like `_watch`, by a timer and not by a thread, for the time before this process forks."""

    def glance(_signal: int, _frame: object) -> None:
        if lifeline.poll():
            _leave()

    signal.signal(signal.SIGALRM, glance)
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, _GLANCE_SECONDS, _GLANCE_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _watch(lifeline: Connection) -> None:
    """End this process as soon as the command ends, or says so."""

    def wait() -> None:
        lifeline.poll(None)
        _leave()

    threading.Thread(target=wait, daemon=True).start()


def _leave() -> None:
    """The first worker leaves last, so that the others' time and memory count as the command's."""
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)
