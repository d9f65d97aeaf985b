"""Atomic writes, and the digests by which content is known."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any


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
    with atomic(target, scratch) as temporary:
        temporary.write_bytes(content)


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def read_json(path: Path) -> Any:
    """The file's content, or None if it is missing or is not JSON."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def fingerprint(value: Any) -> str:
    """The SHA-256 of a JSON value. Order counts: that of profiles, for one, orders the output."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def digest(path: Path) -> str | None:
    """The SHA-256 of a file's content, or None if there is no such file to read."""
    try:
        status = path.stat()
        if not path.is_file():
            return None
        # No write leaves the change time as it was, so one process need not hash a file twice.
        return _digest(os.fspath(path), status.st_ino, status.st_size, status.st_ctime_ns)
    except OSError:
        return None


@lru_cache(maxsize=4096)
def _digest(path: str, *_identity: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
