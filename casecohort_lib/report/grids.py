"""The two ways to put several analyses into one table: one under another, or side by side."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.parts import Band, Cell, Cells, Grid, Part
from casecohort_lib.report.wording import joined

T = TypeVar("T")
Key: TypeAlias = tuple[Hashable, ...]

ABSENT = "–"
MOST_ROWS = 100
ABREAST = 4
_MOST_REASONS = 3


def evenly(items: Sequence[T], most: int) -> list[Sequence[T]]:
    """In as few runs of at most `most` as can be, of about equal length."""
    runs = math.ceil(len(items) / most)
    ends = [math.ceil(len(items) * at / runs) for at in range(1, runs + 1)]
    return [items[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def names(analyses: Iterable[AnalysisContent]) -> str:
    return joined(analysis.words.title for analysis in analyses)


def alike(items: Iterable[T], describe: Callable[[T], Any]) -> dict[Any, list[T]]:
    """By what is to be said of them, which is then said once. Those with nothing are left out."""
    found: dict[Any, list[T]] = {}
    for item in items:
        if description := describe(item):
            found.setdefault(description, []).append(item)
    return found


def grouped_by_sentence(
    analyses: Sequence[AnalysisContent], say: Callable[[AnalysisContent], Iterable[str]]
) -> list[tuple[list[AnalysisContent], str]]:
    """Each sentence once, with the others that are true of the same analyses. The most widely
    true come first."""
    users: dict[str, list[int]] = {}
    for at, analysis in enumerate(analyses):
        for sentence in dict.fromkeys(filter(None, say(analysis))):
            users.setdefault(sentence, []).append(at)
    shared = alike(users, lambda sentence: tuple(users[sentence]))
    return [
        ([analyses[at] for at in places], " ".join(shared[places]))
        for places in sorted(shared, key=lambda places: (-len(places), places))
    ]


def notes_on(
    analyses: Sequence[AnalysisContent], say: Callable[[AnalysisContent], Iterable[str]]
) -> list[str]:
    return [
        text if len(same) == len(analyses) else f"{names(same)}: {text}"
        for same, text in grouped_by_sentence(analyses, say)
    ]


def rest(hidden: int, where: str) -> str:
    return f"Not shown: {counted(hidden, 'more row')}. All are in {where}." if hidden > 0 else ""


def _file(analyses: Iterable[AnalysisContent], table: str) -> str:
    if table in ("estimates", "tests", "pooled", "scan"):
        return f"{table}.csv"
    return listed(f"{analysis.settings.name}/{table}.parquet" for analysis in analyses)


def stacked(
    caption: str,
    header: Sequence[str],
    labels: int,
    analyses: Sequence[AnalysisContent],
    table: str,
    cells: Callable[[AnalysisContent], Sequence[Cells]],
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
) -> list[Part]:
    """A band for each analysis, shared by those whose rows are the same."""

    def content(analysis: AnalysisContent) -> Key:
        rows = tuple(cells(analysis))
        digits = (value.number for row in rows[:most] for c in row for value in Cell.of(c).values)
        return rows and (rows, tuple(f"{number:.10g}" for number in digits))

    bands = [
        Band(names(same), rows[:most], rest(len(rows) - most, _file(same, table)))
        for (rows, _), same in alike(analyses, content).items()
    ]
    return [finished(Grid(caption, header, labels, bands, notes))] if bands else []


@dataclass(frozen=True)
class Column:
    """An analysis's share of a table. A key is a row's label cells, then anything that tells
    apart rows which only look the same."""

    analysis: AnalysisContent
    header: Sequence[str]
    rows: Mapping[Key, Cells]
    title: str | None = None  # if not the analysis's


def first_keys(columns: Sequence[Mapping[Key, Any]], most: int) -> tuple[list[Any], int]:
    """Each column's first keys, so that a long one hides no other; and how many more there are."""
    keys = list(dict.fromkeys(key for column in columns for key in islice(column, most)))
    return keys, len({key for column in columns for key in column}) - len(keys)


def abreast(
    caption: str,
    labels: Sequence[str],
    columns: Sequence[Column],
    table: str,
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
    together: Callable[[Key], Hashable] = lambda key: key,
) -> Grid:
    """One table. Rows whose keys give the same `together` follow one another."""
    keys, hidden = first_keys([column.rows for column in columns], most)
    rows = []
    for key in (key for same in alike(keys, lambda key: (together(key),)).values() for key in same):
        row = list(key[: len(labels)])
        for column in columns:
            row += column.rows.get(key) or [ABSENT] * len(column.header)
        rows.append(tuple(row))
    band = Band("", rows, rest(hidden, _file((c.analysis for c in columns), table)))
    header = [*labels, *(name for column in columns for name in column.header)]
    spans = [
        (c.analysis.words.title if c.title is None else c.title, len(c.header)) for c in columns
    ]
    gaps = [f"{ABSENT} Not part of that analysis."] * any(ABSENT in row for row in rows)
    return finished(Grid(caption, header, len(labels), [band], [*notes, *gaps], spans))


def side_by_side(
    caption: str,
    labels: Sequence[str],
    columns: Sequence[Column],
    table: str,
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
    across: int = ABREAST,
) -> list[Part]:
    """As many tables as it takes."""
    runs = evenly([column for column in columns if column.rows], across)
    return [abreast(caption, labels, run, table, notes, most) for run in runs]


def caution_note(cautions: Iterable[str]) -> str:
    """What the daggers mean."""
    reasons = list(dict.fromkeys(filter(None, cautions)))
    more = "; and others, in the column 'caution' of the results" * (len(reasons) > _MOST_REASONS)
    return f"† Caution: {'; '.join(reasons[:_MOST_REASONS])}{more}." if reasons else ""


def finished(grid: Grid) -> Grid:
    """With a note on its cautions, and without the columns that are empty throughout, such as
    `Group` where there is no `by`."""
    rows = [row for band in grid.bands for row in band.rows]
    used = [at for at in range(len(grid.header)) if any(Cell.of(row[at]).text for row in rows)]
    bands = [
        Band(band.heading, [tuple(row[at] for at in used) for row in band.rows], band.rest)
        for band in grid.bands
    ]
    spans, start = [], grid.labels
    for name, width in grid.spans:
        if kept := sum(start <= at < start + width for at in used):
            spans.append((name, kept))
        start += width
    header, labels = [grid.header[at] for at in used], sum(at < grid.labels for at in used)
    cautions = caution_note(c.caution for row in rows for c in row if isinstance(c, Cell))
    return Grid(
        grid.caption, header, labels, bands, [*filter(None, [*grid.notes, cautions])], spans
    )
