"""Keeps the last complete results safe while a run replaces them, and afterwards in history/."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from casecohort_lib.audit.files import digest, json_bytes, read_json
from casecohort_lib.audit.folder import RUN_LOG, ResultsFolder
from casecohort_lib.audit.manifest import NAME, Manifest, is_whole, last_complete
from casecohort_lib.audit.store import Store

HISTORY = "history"
SET_ASIDE = f"{HISTORY}/set-aside"
GITIGNORE = b"# Person-level data must not reach git.\n*.parquet\n.gitignore\n"
_MOVED = "moved"


def former_runs(folder: ResultsFolder) -> list[Path]:
    """The entries of history/, oldest first."""
    found = (path.parent for path in (folder.path / HISTORY).glob(f"*/{NAME}"))
    return sorted((path for path in found if path.name.isdecimal()), key=lambda p: int(p.name))


def archive(folder: ResultsFolder) -> None:
    """Copy the current summaries to history/, unless they are its newest entry already."""
    manifest, former = last_complete(folder), former_runs(folder)
    if manifest is None or (former and read_json(former[-1] / NAME) == manifest):
        return
    entry = folder.scratch / HISTORY
    shutil.rmtree(entry, ignore_errors=True)
    entry.mkdir(parents=True)
    store = Store(folder)
    for name, sha256 in manifest["artifacts"].items():
        if "/" not in name and (path := store.find(name, sha256)):
            shutil.copyfile(path, entry / name)
    (entry / NAME).write_bytes(json_bytes(manifest))
    for path in entry.iterdir():  # soon the only copy, so it must outlast a power cut
        with path.open("rb") as file:
            os.fsync(file.fileno())
    history = folder.path / HISTORY
    history.mkdir(exist_ok=True)
    taken = [int(path.name) for path in history.iterdir() if path.name.isdecimal()]
    entry.rename(history / f"{max(taken, default=0) + 1:04}")


def drop_unreplaced(folder: ResultsFolder) -> None:
    """Take back `archive` if the results that it copied are still, or again, the current ones."""
    manifest, former = read_json(folder.path / NAME), former_runs(folder)
    if not former or not is_whole(manifest) or read_json(former[-1] / NAME) != manifest:
        return
    copies = {name: sha for name, sha in manifest["artifacts"].items() if "/" not in name}
    inside = {path.name: digest(path) for path in former[-1].iterdir() if path.name != NAME}
    if inside.items() <= copies.items() and all(
        digest(folder.path / name) == sha256 for name, sha256 in copies.items()
    ):
        shutil.rmtree(folder.scratch / HISTORY, ignore_errors=True)
        shutil.rmtree(former[-1].rename(folder.scratch / HISTORY))
        with contextlib.suppress(OSError):
            (folder.path / HISTORY).rmdir()


def set_aside(folder: ResultsFolder, names: Iterable[str]) -> None:
    """Move away each of these files whose content is not ours, before it would be replaced.

    Somebody edited it, or created it at a name that we had claimed. It may hold their work.
    """
    manifest, store = last_complete(folder), Store(folder)
    published = set(manifest["artifacts"].values()) if manifest else set()
    for name in names:
        path = folder.path / name
        if not path.is_file() or (name == NAME and is_whole(read_json(path))):
            continue
        found = digest(path)
        if found is None or not (found in published or store.has(found)):
            wanted = Path(SET_ASIDE, name)
            places = (wanted.with_stem(f"{wanted.stem}-{n}") for n in itertools.count(1))
            place = next(p for p in places if not os.path.lexists(folder.path / p))
            folder.write(f"{SET_ASIDE}/.gitignore", b"*\n")
            (folder.path / place).parent.mkdir(parents=True, exist_ok=True)
            path.rename(folder.path / place)
            with (folder.scratch / _MOVED).open("a", encoding="utf-8") as notes:
                notes.write(f"{name} was not as casecohort wrote it, and is kept as {place}.\n")


def newly_set_aside(folder: ResultsFolder) -> list[str]:
    """A message for each file that was set aside since the folder was locked, by any process."""
    notes = folder.scratch / _MOVED
    lines = notes.read_text(encoding="utf-8").splitlines() if notes.exists() else []
    return [f"{folder.shown}: {line}" for line in lines]


def restore(folder: ResultsFolder) -> None:
    """Put the last complete results back. What the failed run finished stays in the store."""
    manifest, store = last_complete(folder), Store(folder)
    if manifest is None:
        return
    set_aside(folder, [*manifest["artifacts"], NAME])
    remove_others(folder, manifest)
    for name, sha256 in manifest["artifacts"].items():
        if store.has(sha256):
            store.place(sha256, name)
    if read_json(folder.path / NAME) != manifest:
        folder.write(NAME, json_bytes(manifest))


def remove_others(folder: ResultsFolder, manifest: Manifest) -> None:
    """Remove our files that the manifest does not list, unless somebody has changed them."""
    store = Store(folder)
    for name in sorted(folder.owned() - {*manifest["artifacts"], NAME, RUN_LOG}):
        found = digest(folder.path / name)
        if (found is not None and store.has(found)) or not os.path.lexists(folder.path / name):
            (folder.path / name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                _remove_if_empty(folder.path / parent)


def _remove_if_empty(path: Path) -> None:
    with contextlib.suppress(OSError):
        ignore = path / ".gitignore"
        if list(path.iterdir()) == [ignore] and ignore.read_bytes() == GITIGNORE:
            ignore.unlink()
        path.rmdir()
