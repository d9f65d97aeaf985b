"""What commands print. Users' text is never read as markup, nor as terminal control codes."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from casecohort_lib.errors import printable

_FIRST_LINE_SECONDS = 30.0


def say(text: str = "", error: bool = False) -> None:
    """Print a line, to stderr if `error`. What the terminal cannot show safely becomes '?'."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), file=stream)


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that shows how far a run has come.

    A terminal gets a bar. Anything else gets a line at the end, and in a long run one after half
    a minute, one after a minute, two minutes and so on.
    """
    stream = sys.stderr  # taken now, before Snakemake's output is redirected
    if not stream.isatty():
        start = time.monotonic()
        due = _FIRST_LINE_SECONDS

        def line(done: int, total: int) -> None:
            nonlocal due
            elapsed = time.monotonic() - start
            if done == total or elapsed > due:
                due = max(due, 2 * elapsed)
                print(f"{description}: {done} of {total} steps", file=stream, flush=True)

        yield line
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn())
    with Progress(
        *columns, console=Console(file=stream), redirect_stdout=False, redirect_stderr=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
