"""Where a table is kept, and how to read it."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar


@dataclass(frozen=True)
class ColumnCodes:
    """The codes that mean 'missing' in one column."""

    column: str
    codes: tuple[str, ...]


@dataclass(frozen=True)
class Source:
    """The config's `data` key, or one entry of its `join`. None means: tell from the file."""

    path: str
    sheet: str | int | None = None  # an Excel sheet, or the object in an RData file
    catalog: str | None = None  # the SAS format catalogue that holds the file's value labels
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    below_limit: str | None = None  # what becomes of a laboratory value such as <0.2
    missing_values: tuple[str, ...] = ()  # in every column
    missing_by_column: tuple[ColumnCodes, ...] = ()
    id: str | None = None  # a joined file's own name for the identifier
    join: tuple["Source", ...] = ()

    key: ClassVar[str] = "data"  # under which the config holds this file's settings

    def setting(self, name: str) -> str:
        """One of this file's settings as a message names it, such as 'data.encoding'."""
        return f"{self.key}.{name}"

    def paths(self) -> tuple[str, ...]:
        """Every file, or folder of Parquet parts, that is read: a result depends on them all."""
        own = (self.path,) if self.catalog is None else (self.path, self.catalog)
        return (*own, *(path for joined in self.join for path in joined.paths()))

    def moved(self, place: Callable[[str], object]) -> "Source":
        """With `place` applied to each of its paths."""
        return replace(
            self,
            path=str(place(self.path)),
            catalog=self.catalog and str(place(self.catalog)),
            join=tuple(joined.moved(place) for joined in self.join),
        )


class JoinedSource(Source):
    """An entry of `data.join`, so that messages about it name the settings that stand there."""

    key = "data.join"

    @classmethod
    def of(cls, entry: Source) -> "JoinedSource":
        return cls(**vars(entry))


def parts_of(folder: Path) -> list[Path]:
    """The files of a table that is kept as a folder, with part-2 before part-10.

    As in Arrow and Spark, names that start with '.' or '_' are no parts.
    """

    def fail(error: OSError) -> None:
        raise error  # a part that is passed over would take its people along

    found = []
    for place, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if name[0] not in "._" or "=" in name]
        found += [Path(place, name) for name in files if name[0] not in "._"]

    def order(part: Path) -> tuple[str, str]:
        name = part.relative_to(folder).as_posix()
        return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name), name

    return sorted(found, key=order)


def is_parquet(part: Path) -> bool:
    """Whether the path is a file that starts as Parquet files do."""
    if not part.is_file():
        return False
    with part.open("rb") as stream:
        return stream.read(4) == b"PAR1"
