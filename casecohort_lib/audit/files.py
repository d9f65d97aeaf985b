"""Atomic writes, and the digests by which content is known."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import Any

from casecohort_lib.data.source import is_parquet, parts_of

_LARGE_BYTES = 20_000_000
_DIGESTS: dict[object, str] = {}


def at_home(path: Path | str) -> Path:
    """No shell has expanded the `~/` of a config. A name such as `~cohort.csv` stays as it is."""
    return Path(path).expanduser() if Path(path).parts[:1] == ("~",) else Path(path)


@contextmanager
def temporary_in(folder: Path) -> Iterator[Path]:
    """Yield an unused path. Whatever is there at the end is removed."""
    folder.mkdir(parents=True, exist_ok=True)
    temporary = folder / f".{secrets.token_hex(8)}.part"
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic(target: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path to write, which then takes the target's place in one step.

    It lies in `scratch` (on the target's file system), or else beside the target.
    """
    with temporary_in(scratch or target.parent) as temporary:
        yield temporary
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.replace(target)


def write_bytes(target: Path, content: bytes, scratch: Path | None = None) -> None:
    """Write the whole file or none of it. `scratch` is as for `atomic`."""
    with atomic(target, scratch) as temporary:
        temporary.write_bytes(content)


def json_bytes(value: Any) -> bytes:
    """As indented JSON in UTF-8, with a final newline."""
    text = json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    return text.encode(errors="backslashreplace")  # a path's bytes need not be UTF-8


def read_json(path: Path) -> Any:
    """The file's content, or None if it is missing or is not JSON."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def fingerprint(value: Any) -> str:
    """The SHA-256 of a JSON value. Order counts: that of profiles, for one, orders the output."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def stamp(path: Path) -> tuple[int, ...] | None:
    """Numbers that change with any write to a file, or to a folder's parts, even one undone.

    None if there is no such file.
    """
    try:
        status = path.stat()
        if S_ISDIR(status.st_mode):
            return tuple(number for part in parts_of(path) for number in stamp(part) or ())
    except OSError:
        return None
    if not S_ISREG(status.st_mode):
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns


def digest(path: Path) -> str | None:
    """The SHA-256 of a file's content, or None if there is no such file to read."""
    try:
        if path.is_dir():
            return _digest_of_parts(path)
        now = stamp(path)
        return None if now is None else _digest(path, now)
    except OSError:
        return None


def _digest_of_parts(folder: Path) -> str | None:
    """A table kept as Parquet parts, whose names give their order and may hold values."""
    # Any other file makes the reader refuse the folder, so it is not worth hashing.
    found = [
        (part.relative_to(folder).as_posix(), is_parquet(part) and digest(part))
        for part in parts_of(folder)
    ]
    return fingerprint(found) if found else None


def _digest(path: Path, now: tuple[int, ...]) -> str:
    """One process need not hash a file twice, nor a large one under each of its hard links.

    A small file is known by its name too: a new one may get a freed one's number, size and time.
    """
    key = (now, None if now[2] > _LARGE_BYTES else os.fspath(path))
    if (found := _DIGESTS.get(key)) is None:
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest()
        if stamp(path) == now:
            _DIGESTS[key] = found
    return found
