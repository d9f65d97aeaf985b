"""Keeps the last complete results safe while a run replaces them, and afterwards in history/."""

import contextlib
import shutil
from pathlib import Path

from casecohort_lib.audit.files import digest, json_bytes, read_json
from casecohort_lib.audit.folder import RUN_LOG, ResultsFolder
from casecohort_lib.audit.manifest import NAME, Manifest, last_complete
from casecohort_lib.audit.store import Store

HISTORY = "history"


def former_runs(folder: ResultsFolder) -> list[Path]:
    """Oldest first."""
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
        # A changed file is better than none; `diff` will not trust it.
        if "/" not in name and (path := store.find(name, sha256) or folder.path / name).is_file():
            shutil.copyfile(path, entry / name)
    (entry / NAME).write_bytes(json_bytes(manifest))
    history = folder.path / HISTORY
    history.mkdir(exist_ok=True)
    taken = [int(path.name) for path in history.iterdir() if path.name.isdecimal()]
    entry.rename(history / f"{max(taken, default=0) + 1:04}")


def drop_unreplaced(folder: ResultsFolder) -> None:
    """Take back `archive` if the results that it copied are still, or again, the current ones."""
    manifest, former = read_json(folder.path / NAME), former_runs(folder)
    if not former or manifest is None or read_json(former[-1] / NAME) != manifest:
        return
    copies = {name: sha for name, sha in manifest["artifacts"].items() if "/" not in name}
    inside = {path.name: digest(path) for path in former[-1].iterdir() if path.name != NAME}
    if inside.items() <= copies.items() and all(
        digest(folder.path / name) == sha256 for name, sha256 in copies.items()
    ):
        shutil.rmtree(former[-1].rename(folder.scratch / HISTORY))
        with contextlib.suppress(OSError):
            (folder.path / HISTORY).rmdir()


def restore(folder: ResultsFolder) -> None:
    """Put the last complete results back. What the failed run finished stays in the store."""
    manifest, store = last_complete(folder), Store(folder)
    if manifest is None:
        return
    remove_others(folder, manifest, set())
    for name, sha256 in manifest["artifacts"].items():
        if store.has(sha256):
            store.place(sha256, name)
    if read_json(folder.path / NAME) != manifest:
        folder.write(NAME, json_bytes(manifest))


def remove_others(folder: ResultsFolder, manifest: Manifest, former: set[str]) -> None:
    """Remove our files that the manifest does not list, unless somebody has changed them.

    `former` are digests known to be ours besides those in the store.
    """
    store, owned = Store(folder), folder.owned()
    for name in sorted(owned - {*manifest["artifacts"], NAME, RUN_LOG}):
        found = digest(folder.path / name)
        if found is None or found in former or store.has(found):
            (folder.path / name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                _remove_if_empty(folder.path / parent, f"{parent}/.gitignore" in owned)


def _remove_if_empty(path: Path, with_our_gitignore: bool) -> None:
    with contextlib.suppress(OSError):
        if with_our_gitignore and [each.name for each in path.iterdir()] == [".gitignore"]:
            (path / ".gitignore").unlink()
        path.rmdir()
