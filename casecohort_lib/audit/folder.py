"""A results folder: its lock, and the list of the files in it that are ours to replace."""

import fcntl
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from casecohort_lib.audit.files import at_home, json_bytes, read_json, write_bytes
from casecohort_lib.errors import InputError, quoted

PRIVATE = ".casecohort"
RUN_LOG = "logs/casecohort.log"


def is_inside(name: object) -> bool:
    """Whether a name that was read from a file stays within the results folder."""
    return isinstance(name, str) and "\0" not in name and not {"", ".", ".."} & set(name.split("/"))


class ResultsFolder:
    """The user may keep other files here. Those are never overwritten or deleted."""

    def __init__(self, path: Path, shown: str | None = None) -> None:
        self.path = at_home(path).resolve()
        self.shown = shown or str(path)  # as the user wrote it, for messages
        self.private = self.path / PRIVATE
        self.scratch = self.private / "scratch"
        self._lock: IO[str] | None = None

    def lock(self) -> None:
        """Hold the folder until `unlock`, or until this process ends, however it ends."""
        if self._lock is not None:
            return
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            lock = (self.private / "lock").open("a")
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"{self.shown}: cannot write results here ({error.strerror}). "
                "Choose another folder with 'results' or --results."
            ) from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise InputError(
                f"{self.shown}: another run is using this results folder. "
                "Wait for it to end, or choose another folder with --results."
            ) from None
        self._lock = lock
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(exist_ok=True)
        if not (self.private / ".gitignore").exists():
            self.write(f"{PRIVATE}/.gitignore", b"*\n")

    def unlock(self) -> None:
        """Let another run have the folder."""
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def write(self, name: str, content: bytes) -> None:
        """Write a file in one step, by its path within the folder."""
        write_bytes(self.path / name, content, self.scratch)

    def owned(self) -> set[str]:
        """What we wrote here. The manifest vouches too, in case the private folder was lost."""
        listed = read_json(self.private / "owned.json")
        names = listed if isinstance(listed, list) else []
        manifest = read_json(self.path / "manifest.json")
        if isinstance(manifest, dict) and manifest.get("software") == "casecohort":
            artifacts = manifest.get("artifacts")
            names += ["manifest.json", RUN_LOG, *(artifacts if isinstance(artifacts, dict) else ())]
        return set(filter(is_inside, names))

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if a file that we did not write stands where one of these is to go."""
        owned = self.owned()
        foreign: set[str] = set()
        for name in names:
            path = self.path / name
            if path.is_dir() or ((path.exists() or path.is_symlink()) and name not in owned):
                foreign.add(name)
            for parent in Path(name).parents[:-1]:
                # Through a link we would write outside the folder, where the lock does not reach.
                if (self.path / parent).is_file() or (self.path / parent).is_symlink():
                    foreign.add(str(parent))
        if foreign:
            raise InputError(
                f"{self.shown}: casecohort did not write {quoted(sorted(foreign))}, and will not "
                "overwrite what is not its own. Move that away, or choose another folder with "
                "'results' or --results."
            )

    def claim(self, names: Iterable[str]) -> None:
        """Record, before writing them, that these files are ours."""
        wanted = set(names)
        self.check_free(wanted)
        self._record(self.owned() | wanted)

    def release_unwritten(self) -> None:
        """Give up the claim on files that do not exist, since the user may yet create them."""
        self._record({name for name in self.owned() if (self.path / name).exists()})

    def _record(self, names: set[str]) -> None:
        content = json_bytes(sorted(names))
        if read_json(self.private / "owned.json") != sorted(names):
            self.write(f"{PRIVATE}/owned.json", content)
