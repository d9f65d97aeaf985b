"""Presses Ctrl-C as a terminal does: the signal goes to a command and to all its children."""

import os
import signal
import subprocess
import time
from collections.abc import Callable


def interrupt(command: list, ready: Callable[[], object], **options) -> tuple[int, str]:
    """Once `ready()` is true. Returns the exit status, and all that the command printed."""
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # ignored in the background
        **options,
    ) as process:
        deadline = time.monotonic() + 300
        try:
            while not ready():
                assert process.poll() is None, process.communicate()[0]
                assert time.monotonic() < deadline
                time.sleep(0.1)
            os.killpg(process.pid, signal.SIGINT)
            printed = process.communicate(timeout=300)[0]
        finally:
            process.kill()
    return process.returncode, printed
