"""What a report is made of. All text here is plain: each writer escapes it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias

from casecohort_lib.limits import FEWEST
from casecohort_lib.report.numbers import Value, values_of

if TYPE_CHECKING:  # tables alone should not load matplotlib
    from casecohort_lib.report.figures.files import Drawing


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""  # an interval after a number, or a line of small print under a name
    flagged: bool = False
    caution: str = ""  # why it gets a dagger, which a note explains
    # A term and the indented rows under it; or an interval, whose detail is the time scale.
    role: Literal["", "heading", "level", "interval"] = ""

    @classmethod
    def of(cls, cell: "Cell | str") -> "Cell":
        return cell if isinstance(cell, Cell) else cls(cell)

    @property
    def values(self) -> tuple[Value, ...]:
        return values_of(self.text) + values_of(self.detail)


Cells: TypeAlias = tuple[Cell | str, ...]

WITHHELD = "withheld"
"""Stands for a number that the gate took out."""


def withheld_note(cells: Iterable[Cell | str]) -> str:
    """What that word means. Empty if no cell has it."""
    if not any(Cell.of(cell).text == WITHHELD for cell in cells):
        return ""
    return (
        f"Withheld: the number is of fewer than {FEWEST} people, or would give theirs by "
        "subtraction."
    )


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
    short: str  # by which a notebook asks for it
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
class Subheading:
    text: str
    kind: ClassVar = "subheading"


@dataclass(frozen=True)
class Items:
    heading: str
    items: Sequence[str]
    alert: bool = False
    kind: ClassVar = "items"


Part: TypeAlias = Grid | Picture | Prose | Subheading | Items


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    for_paper: bool = True  # else it is for those who check the analysis, and not in the Word file


def pictures_in(sections: Iterable[Section]) -> list[Picture]:
    """The figures, in the order of their numbers."""
    return [part for section in sections for part in section.parts if isinstance(part, Picture)]
