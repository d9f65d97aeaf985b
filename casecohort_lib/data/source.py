"""Where a table is kept, and how to read it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """The config's `data` key, or one entry of its `join`. None means: tell from the file."""

    path: str
    sheet: str | int | None = None  # an Excel sheet, or the object in an RData file
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    below_limit: str | None = None  # what becomes of a laboratory value such as <0.2
    missing_values: tuple[str, ...] = ()
    id: str | None = None  # a joined file's own name for the identifier
    join: tuple["Source", ...] = ()
