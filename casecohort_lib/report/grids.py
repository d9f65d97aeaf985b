"""The two ways to put several analyses into one table: one under another, or side by side."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeAlias, TypeVar, cast

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.captions import baseline_strata, in_caption
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.parts import Band, Cell, Cells, Grid, Part, withheld_note
from casecohort_lib.report.phrases import joined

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
    """The analyses' titles, of which the first alone gets a capital."""
    first, *others = analyses
    later = (each.words.own_unquoted(each.settings.name) for each in others)
    return joined([first.words.title, *later])


def _heading(analyses: Sequence[AnalysisContent]) -> str:
    """The same for a table, where a report's only analysis needs no name."""
    return "" if analyses[0].alone else names(analyses)


def _naming(caption: str, analyses: Sequence[AnalysisContent]) -> str:
    """A caption of one sentence, with the analyses at its end."""
    return f"{caption.removesuffix('.')}{in_caption(analyses)}."


def alike(items: Iterable[T], describe: Callable[[T], Any]) -> dict[Any, list[T]]:
    """The items, grouped by their descriptions. One with an empty description is left out."""
    found: dict[Any, list[T]] = {}
    for item in items:
        if description := describe(item):
            found.setdefault(description, []).append(item)
    return found


def grouped_by_sentence(
    analyses: Sequence[AnalysisContent], say: Callable[[AnalysisContent], Iterable[str]]
) -> list[tuple[list[AnalysisContent], str]]:
    """Paragraphs of the sentences that `say` gives, each with the analyses that it is true of.

    Each sentence is said once, and the most widely true come first.
    """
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
    """The same as notes, which name their analyses unless they are true of all."""
    return [
        text if len(same) == len(analyses) else f"{names(same)}: {text}"
        for same, text in grouped_by_sentence(analyses, say)
    ]


def _rest(hidden: int, analyses: Iterable[AnalysisContent], source: str) -> str:
    """Says in which file the rows are that a table has no room for."""
    if hidden <= 0:
        return ""
    if source in ("estimates", "tests", "pooled", "scan"):
        where = f"{source}.csv"
    else:
        where = listed(f"{analysis.settings.name}/{source}.parquet" for analysis in analyses)
    return f"Not shown: {counted(hidden, 'more row')}. All are in {where}."


def stacked(
    analyses: Sequence[AnalysisContent],
    rows_of: Callable[[AnalysisContent], Sequence[Cells]],
    *,
    caption: str,
    header: Sequence[str],
    labels: int,
    source: str,
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
) -> list[Part]:
    """One table with a band for each analysis, or none if there is no row.

    Analyses whose rows are the same share a band. The first `labels` columns are text. A band
    shows at `most` so many rows, and sends the reader to the stored table `source` for the others.
    """

    def content(analysis: AnalysisContent) -> Key:
        rows = tuple(rows_of(analysis))
        cells = (Cell.of(cell) for row in rows[:most] for cell in row)
        digits = tuple(f"{value.number:.10g}" for cell in cells for value in cell.values)
        return (rows, digits) if rows else ()

    bands = [
        Band(_heading(same), rows[:most], _rest(len(rows) - most, same, source))
        for (rows, _), same in alike(analyses, content).items()
    ]
    return [_finished(Grid(caption, header, labels, bands, notes))] if bands else []


def table_of(
    analysis: AnalysisContent,
    rows: Sequence[Cells],
    *,
    caption: str,
    header: Sequence[str],
    labels: int,
    source: str,
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
    remarks: str = "",
) -> list[Part]:
    """As `stacked`, for the rows of one analysis, whose name the caption gains before `remarks`."""
    if not rows:
        return []
    band = Band("", rows[:most], _rest(len(rows) - most, [analysis], source))
    caption = _naming(caption, [analysis]) + remarks
    return [_finished(Grid(caption, header, labels, [band], notes))]


@dataclass(frozen=True)
class Column:
    """An analysis's share of a table that has several side by side.

    A key is a row's label cells, then anything that tells apart rows which only look the same.
    """

    analysis: AnalysisContent
    header: Sequence[str]
    rows: Mapping[Key, Cells]
    title: str | None = None  # if not the analysis's
    main: int = 0  # the position in `header` under which a dash marks an absent row

    def cells(self, key: Key) -> Cells:
        """Those of one row of the table."""
        absent = tuple(ABSENT if at == self.main else "" for at in range(len(self.header)))
        return self.rows.get(key) or absent


def first_keys(columns: Sequence[Mapping[Key, object]], most: int) -> tuple[list[Key], int]:
    """Each column's first keys, so that a long one hides no other; and how many more there are."""
    keys = list(dict.fromkeys(key for column in columns for key in islice(column, most)))
    return keys, len({key for column in columns for key in column}) - len(keys)


def abreast(
    columns: Sequence[Column],
    *,
    caption: str,
    labels: Sequence[str],
    source: str,
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
    together: Sequence[Callable[[Key], Key]] = (),
    with_strata: bool = False,
) -> Grid:
    """One table of the columns, after those of text that `labels` heads.

    The caption gains the analyses whose columns have no title of their own and, `with_strata`, the
    baseline strata. Rows follow one another if their keys give the same by one of `together`; the
    finest comes first. See `stacked` for the rest.
    """
    keys, hidden = first_keys([column.rows for column in columns], most)
    for shared in together:
        keys = [key for same in alike(keys, shared).values() for key in same]
    rows: list[Cells] = []
    for key in keys:
        row = list(cast(Cells, key[: len(labels)]))
        for column in columns:
            row += column.cells(key)
        rows.append(tuple(row))
    band = Band("", rows, _rest(hidden, (column.analysis for column in columns), source))
    header = [*labels, *(name for column in columns for name in column.header)]
    if untitled := [column.analysis for column in columns if column.title is None]:
        caption = _naming(caption, untitled)
    if with_strata:
        caption += baseline_strata([column.analysis for column in columns])
    spans = []
    for column in columns:
        own = _heading([column.analysis]) if len(untitled) > 1 else ""
        spans.append((own if column.title is None else column.title, len(column.header)))
    if any(ABSENT in row for row in rows):
        notes = [*notes, f"{ABSENT} Not part of that analysis."]
    return _finished(Grid(caption, header, len(labels), [band], notes, spans))


def side_by_side(
    columns: Sequence[Column],
    *,
    caption: str,
    labels: Sequence[str],
    source: str,
    notes: Sequence[str] = (),
    most: int = MOST_ROWS,
    across: int = ABREAST,
    with_strata: bool = False,
) -> list[Part]:
    """As `abreast`, in as many tables as it takes to have no more than `across` in each."""
    return [
        abreast(
            run,
            caption=caption,
            labels=labels,
            source=source,
            notes=notes,
            most=most,
            with_strata=with_strata,
        )
        for run in evenly([column for column in columns if column.rows], across)
    ]


def caution_words(cautions: Iterable[str]) -> str:
    """The first few different cautions."""
    reasons = list(dict.fromkeys(filter(None, cautions)))
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS:] = ["and others, in the column 'caution' of the results"]
    return "; ".join(reasons)


def caution_note(cautions: Iterable[str]) -> str:
    """What the daggers mean. Empty if there are none."""
    words = caution_words(cautions)
    return f"† Caution: {words}." if words else ""


def _with_time_scale_in_header(grid: Grid) -> Grid:
    """If all of a column's intervals are on one time scale, that is named once, over them."""
    for at in range(grid.labels):
        cells = (Cell.of(row[at]) for band in grid.bands for row in band.rows)
        scales = {cell.detail for cell in cells if cell.role == "interval"}
        if len(scales) == 1 and (scale := scales.pop()):
            bands = [
                replace(
                    band, rows=[(*r[:at], Cell.of(r[at]).text, *r[at + 1 :]) for r in band.rows]
                )
                for band in grid.bands
            ]
            header = [*grid.header[:at], scale, *grid.header[at + 1 :]]
            grid = replace(grid, header=header, bands=bands)
    return grid


def _finished(grid: Grid) -> Grid:
    """With a note on its cautions, and without its empty columns, such as `Group` without `by`."""
    grid = _with_time_scale_in_header(grid)
    rows = [row for band in grid.bands for row in band.rows]
    used = [at for at in range(len(grid.header)) if any(Cell.of(row[at]).text for row in rows)]
    bands = [
        Band(band.heading, [tuple(row[at] for at in used) for row in band.rows], band.rest)
        for band in grid.bands
    ]
    spans = []
    start = grid.labels
    for name, width in grid.spans:
        if kept := sum(start <= at < start + width for at in used):
            spans.append((name, kept))
        start += width
    cautions = caution_note(Cell.of(cell).caution for row in rows for cell in row)
    withheld = withheld_note(cell for row in rows for cell in row[grid.labels :])
    return Grid(
        caption=grid.caption,
        header=[grid.header[at] for at in used],
        labels=sum(at < grid.labels for at in used),
        bands=bands,
        notes=[note for note in (*grid.notes, withheld, cautions) if note],
        spans=spans,
    )
