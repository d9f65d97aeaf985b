"""Where a table is kept, and how to read it."""

from collections.abc import Callable
from dataclasses import dataclass, replace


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
    missing_values: tuple[str, ...] = ()
    id: str | None = None  # a joined file's own name for the identifier
    join: tuple["Source", ...] = ()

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
