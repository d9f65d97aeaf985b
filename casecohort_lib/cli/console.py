"""What commands print. Users' text is never read as markup, nor as terminal control codes."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from casecohort_lib.errors import printable

_SECONDS = 10


def say(text: str = "", error: bool = False) -> None:
    """Print a line, to stderr if `error`. What the terminal cannot show safely becomes '?'."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), file=stream)


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that shows how far a run has come.

    A terminal gets a bar. Anything else gets a line at each quarter, and after ten silent seconds.
    """
    stream = sys.stderr  # taken now, before Snakemake's output is redirected
    if not stream.isatty():
        shown = 0
        last = time.monotonic()

        def line(done: int, total: int) -> None:
            nonlocal shown, last
            if 4 * done // total > shown or time.monotonic() > last + _SECONDS:
                shown = 4 * done // total
                last = time.monotonic()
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
