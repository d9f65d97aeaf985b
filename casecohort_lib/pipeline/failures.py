"""Why jobs failed, in words for the user. They may have run on other machines of a cluster."""

import contextlib
import json
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from casecohort_lib.audit.files import read_json
from casecohort_lib.errors import CaseCohortError, InputError
from casecohort_lib.pipeline.jobs import Project

_NOTES = "failures"  # in the scratch folder, which each run empties


@contextlib.contextmanager
def noting_failure(project: Project, job: str, analysis: str | None, log: Path) -> Iterator[None]:
    """Turn whatever the block raises into a CaseCohortError, and leave word of it."""
    try:
        yield
    except Exception as cause:
        folder = project.folder
        with contextlib.suppress(OSError):
            log.parent.mkdir(parents=True, exist_ok=True)
            log.write_text(traceback.format_exc(), encoding="utf-8", errors="replace")
        if isinstance(cause, CaseCohortError):
            error = cause
        elif isinstance(cause, OSError | MemoryError):
            why = "out of memory" if isinstance(cause, MemoryError) else cause.strerror or cause
            error = CaseCohortError(f"{folder.shown}: {job} could not finish: {why}.")
        else:
            place = Path(folder.shown, log.resolve().relative_to(folder.path))
            error = CaseCohortError(
                f"{job} failed unexpectedly ({type(cause).__name__}). This is a fault in "
                f"casecohort: please report it, with the traceback in {place}."
            )
        note = (error.exit_status, str(error), analysis if error is cause else None)
        notes_here(project).append(note)
        with contextlib.suppress(OSError):
            name = (folder.scratch / _NOTES / job.replace("/", "%")).relative_to(folder.path)
            folder.write(str(name), json.dumps(note).encode())
        raise error from None


Note: TypeAlias = tuple[int, str, str | None]  # the exit status, the message and the analysis
_FAILED_HERE: dict[Path, list[Note]] = {}  # a full disk takes no note


def notes_here(project: Project) -> list[Note]:
    """Of this process's failures, and those that its workers have told it of."""
    return _FAILED_HERE.setdefault(project.folder.path, [])


def failure(project: Project) -> CaseCohortError | None:
    """The failed jobs' messages as one error. What several analyses share is said once."""
    written = map(read_json, sorted((project.folder.scratch / _NOTES).glob("*")))
    notes = [*map(tuple, filter(None, written)), *_FAILED_HERE.pop(project.folder.path, ())]
    if not notes:
        return None
    found: dict[str, list[str]] = {name: [] for name in ("", *project.analyses)}
    for _, message, analysis in notes:
        found.setdefault(analysis or "", []).extend(message.splitlines())
    kind = InputError if all(status == 2 for status, _, _ in notes) else CaseCohortError
    return kind("\n".join(by_analysis(found, len(project.analyses) > 1)))


def by_analysis(messages: dict[str, list[str]], named: bool) -> list[str]:
    """Each distinct message once, after the analyses that have it."""
    owners: dict[str, dict[str, None]] = {}
    for analysis, own in messages.items():
        for message in own:
            owners.setdefault(message, {})[analysis] = None
    return [
        f"[{', '.join(names)}] {message}" if named and any(names) else message
        for message, names in owners.items()
    ]
