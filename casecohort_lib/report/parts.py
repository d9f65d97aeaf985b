"""What a page is made of. All text here is plain: the template escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeAlias

if TYPE_CHECKING:  # tables alone should not load matplotlib
    from casecohort_lib.report.figures.files import Drawing


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""  # an interval after a number, or a line of small print under a name
    flagged: bool = False


Cells: TypeAlias = tuple[Cell | str, ...]


@dataclass(frozen=True)
class Band:
    """Rows of a table, under a heading of their own or none."""

    heading: str
    rows: Sequence[Cells]
    rest: str = ""  # what is not shown, and where it is


@dataclass(frozen=True)
class Grid:
    """A table. Its first `labels` columns are text, and the others numbers."""

    caption: str
    header: Sequence[str]
    labels: int
    bands: Sequence[Band]
    notes: Sequence[str] = ()
    spans: Sequence[tuple[str, int]] = ()  # names over the number columns, with their widths
    kind: ClassVar = "grid"


@dataclass(frozen=True)
class Picture:
    name: str  # from which its file's is made
    caption: str
    drawing: "Drawing"
    kind: ClassVar = "picture"


@dataclass(frozen=True)
class Prose:
    text: str
    lead: str = ""
    alert: bool = False
    kind: ClassVar = "prose"


@dataclass(frozen=True)
class Items:
    heading: str
    items: Sequence[str]
    alert: bool = False
    kind: ClassVar = "items"


Part: TypeAlias = Grid | Picture | Prose | Items


def pictures(name: str, caption: str, pages: Sequence["Drawing"]) -> list[Part]:
    """One figure that runs over several pages."""
    if len(pages) == 1:
        return [Picture(name, caption, pages[0])]
    return [
        Picture(name, f"{caption} Part {at} of {len(pages)}.", page)
        for at, page in enumerate(pages, 1)
    ]
