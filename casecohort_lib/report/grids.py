"""The two ways to put several analyses into one table: one under another, or side by side."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.numbers import interval
from casecohort_lib.report.parts import Band, Cell, Cells, Grid, Part

T = TypeVar("T")
Row: TypeAlias = dict[str, Any]

ABSENT = "–"
MOST_ROWS = 100
_ABREAST = 4


def rows_of(analysis: AnalysisContent, table: str, **where: Sequence[str]) -> list[Row]:
    """Rows with one of the given values in each named column; none if there is no such table.

    Each row has a `group`, which is empty in a table without groups.
    """
    frame = analysis.tables.get(table)
    if frame is None:
        return []
    chosen: Any = slice(None)
    for at, (name, values) in enumerate(where.items()):
        matches = frame[name].isin(values).to_numpy()
        chosen = chosen & matches if at else matches
    columns = {name: frame[name].to_numpy()[chosen].tolist() for name in frame.columns}
    return [
        {"group": "", **dict(zip(columns, values, strict=True))}
        for values in zip(*columns.values(), strict=True)
    ]


def evenly(items: Sequence[T], most: int) -> list[Sequence[T]]:
    """In as few runs of at most `most` as can be, of about equal length."""
    runs = math.ceil(len(items) / most)
    ends = [math.ceil(len(items) * at / runs) for at in range(1, runs + 1)]
    return [items[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def names(analyses: Iterable[AnalysisContent]) -> str:
    every = [analysis.settings.name for analysis in analyses]
    return listed(every, len(every))


def alike(
    analyses: Iterable[AnalysisContent], describe: Callable[[AnalysisContent], T]
) -> dict[T, list[AnalysisContent]]:
    """Analyses by what is to be said of them, which is then said once; nothing is left out."""
    found: dict[T, list[AnalysisContent]] = {}
    for analysis in analyses:
        if description := describe(analysis):
            found.setdefault(description, []).append(analysis)
    return found


def with_interval(row: Row, show: Callable[[float], str]) -> Cell:
    if math.isnan(row["estimate"]):
        return Cell("no estimate")
    limits = interval(row["conf_low"], row["conf_high"], show)
    return Cell(show(row["estimate"]), f"({limits or 'no interval'})")


def rest(hidden: int, where: str) -> str:
    return f"Not shown: {counted(hidden, 'more row')}. All are in {where}." if hidden > 0 else ""


def _file(analyses: Iterable[AnalysisContent], table: str) -> str:
    if table in ("estimates", "pooled", "scan"):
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
    """A band for each analysis, shared by those whose rows read the same."""
    bands = [
        Band(names(same), rows[:most], rest(len(rows) - most, _file(same, table)))
        for rows, same in alike(analyses, lambda analysis: tuple(cells(analysis))).items()
    ]
    return [trimmed(Grid(caption, header, labels, bands, notes))] if bands else []


@dataclass(frozen=True)
class Column:
    """An analysis's share of a table. A key is a row's label cells, then anything that tells
    apart rows which only look the same."""

    analysis: AnalysisContent
    header: Sequence[str]
    rows: Mapping[tuple[Hashable, ...], Row]


def first_keys(columns: Sequence[Column], most: int) -> tuple[list[Any], int]:
    """Each column's first keys, so that a long one hides no other; and how many more there are."""
    keys = list(dict.fromkeys(key for column in columns for key in islice(column.rows, most)))
    return keys, len({key for column in columns for key in column.rows}) - len(keys)


def side_by_side(
    caption: str,
    labels: Sequence[str],
    columns: Sequence[Column],
    table: str,
    cells: Callable[[Row], Cells],
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
) -> list[Part]:
    grids: list[Part] = []
    for run in evenly([column for column in columns if column.rows], _ABREAST):
        keys, hidden = first_keys(run, most)
        rows = []
        for key in keys:
            row = list(key[: len(labels)])
            for column in run:
                absent = (ABSENT, *[""] * (len(column.header) - 1))
                row += cells(column.rows[key]) if key in column.rows else absent
            rows.append(tuple(row))
        band = Band("", rows, rest(hidden, _file((c.analysis for c in run), table)))
        header = [*labels, *(name for column in run for name in column.header)]
        spans = [(column.analysis.settings.name, len(column.header)) for column in run]
        gaps = [f"{ABSENT} Not part of that analysis."] * any(ABSENT in row for row in rows)
        grids.append(trimmed(Grid(caption, header, len(labels), [band], [*notes, *gaps], spans)))
    return grids


def trimmed(grid: Grid) -> Grid:
    """Without the columns that are empty throughout, such as `Group` where there is no `by`."""
    rows = [row for band in grid.bands for row in band.rows]
    used = [
        at
        for at in range(len(grid.header))
        if (grid.spans and at >= grid.labels) or any(row[at] for row in rows)
    ]
    bands = [
        Band(band.heading, [tuple(row[at] for at in used) for row in band.rows], band.rest)
        for band in grid.bands
    ]
    header, labels = [grid.header[at] for at in used], sum(at < grid.labels for at in used)
    return Grid(grid.caption, header, labels, bands, grid.notes, grid.spans)
