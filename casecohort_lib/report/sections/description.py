"""A paper's Table 1: the cases beside the cohort, as `describe` asks."""

import math
from collections.abc import Sequence

from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.grids import Column, Key, alike, side_by_side
from casecohort_lib.report.numbers import bracketed, count, interval, percent, significant
from casecohort_lib.report.parts import Cell, Cells, Part
from casecohort_lib.report.sections.sampling import is_unsized
from casecohort_lib.study.table_one import NO_GROUP

_MOST_ROWS = 400
_ACROSS = 6
_STATISTICS = {"mean": ", mean (SD)", "median": ", median (IQR)", "share": ""}


def description(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Analyses of the same people, with the same labels, share their tables."""

    def content(analysis: AnalysisContent) -> str:
        rows = analysis.rows("description")
        return repr((rows, analysis.settings.labels)) if rows else ""  # as NaN differs from itself

    found = alike(analyses, content)
    return [part for same in found.values() for part in _tables(same[0], named=len(found) > 1)]


def _tables(analysis: AnalysisContent, named: bool) -> list[Part]:
    """One of everyone, and with `describe.by` one for the cases and one for the others."""
    words = analysis.words
    wanted = analysis.settings.further.describe
    by = wanted.by if wanted and wanted.by else ""
    # With no size to weight them by, the subcohort's members stand for themselves alone.
    renamed = {"cohort": "subcohort"} if is_unsized(analysis) else {}
    found = alike(
        analysis.rows("description"),
        lambda row: (renamed.get(row["people"], row["people"]), row["within"]),
    )
    weighted = {who for (who, _), rows in found.items() if any(map(_is_weighted, rows))}
    lacking = {row["column"] for row in analysis.rows("description") if row["missing"]}
    notes = _notes(analysis, weighted, bool(lacking))

    def table(caption: str, titles: dict[tuple[str, str], str]) -> list[Part]:
        sampled = any(who in weighted for who, _ in titles)
        columns = []
        for (who, within), title in titles.items():
            cells = _cells(analysis, found[who, within], who in weighted, sampled, lacking)
            columns.append(Column(analysis, [title], cells, title=""))
        return side_by_side(
            columns,
            caption=f"{caption}: {words.title}." if named else f"{caption}.",
            labels=["Group", "Characteristic"],
            source="description",
            notes=notes,
            most=_MOST_ROWS,
            across=_ACROSS,
        )

    people = [who for who, within in found if not within]
    caption = f"Characteristics of the {' and the '.join(people)}"
    parts = table(caption, {(who, ""): who.capitalize() for who in people})
    for who in people:
        titles = {key: words.level(by, key[1]) for key in found if key[0] == who and key[1]}
        parts += table(f"Characteristics of the {who}, by {words.said(by)}", titles)
    return parts


def _notes(analysis: AnalysisContent, weighted: set[str], lacking: bool) -> list[str]:
    """`weighted` names the people whose numbers are, and `lacking` says if values are missing."""
    words = analysis.words
    notes = []
    if weighted:
        notes.append(
            f"For the {' and the '.join(sorted(weighted))}, the number of people, shares, means "
            "and medians are weighted from the sample; missing values are counted in the sample."
        )
    if any(row["within"] == NO_GROUP for row in analysis.rows("description")) and not words.matched:
        notes.append(
            f"The groups are weighted to stand for everyone, including those under ‘{NO_GROUP}’."
        )
    statistics = {row["statistic"] for row in analysis.rows("description")}
    if lacking and not words.matched:
        notes.append("People with a value are weighted to stand for those without.")
    elif lacking and "share" in statistics:
        notes.append("Shares are of those with a value.")
    if "mean" in statistics:
        notes.append("SD: standard deviation.")
    if "median" in statistics:
        notes.append("IQR: interquartile range.")
    if analysis.settings.selection.imputations:
        notes.append("All are means over the imputed copies.")
    return notes


def _is_weighted(row: Row) -> bool:
    return row["statistic"] == "total" and not math.isclose(row["value"], row["subjects"])


def _cells(
    analysis: AnalysisContent, rows: Sequence[Row], weighted: bool, sampled: bool, lacking: set[str]
) -> dict[Key, Cells]:
    """One column. `sampled` adds the size of the sample, and `lacking` rows for missing values."""
    words = analysis.words
    found: dict[Key, Cells] = {}
    for (group, column), same in alike(rows, lambda row: (row["group"], row["column"])).items():
        first = same[0]
        if first["statistic"] == "total":
            found[group, Cell("People", role="heading")] = (count(first["value"]),)
            if sampled:
                found["", Cell("In the sample", role="level"), group] = (count(first["subjects"]),)
            continue
        heading = Cell(words.with_unit(column) + _STATISTICS[first["statistic"]], role="heading")
        found["", heading, group, column] = ("" if first["level"] else _summary(first),)
        for row in same if first["level"] else ():
            name = Cell(words.level(column, row["level"]), role="level")
            found["", name, group, column, row["level"]] = (_share(row, weighted),)
        if column in lacking:
            found["", Cell("Missing", role="level"), group, column] = (count(first["missing"]),)
    return found


def _share(row: Row, weighted: bool) -> Cell:
    share = percent(row["value"], 1)
    if not share:
        return Cell("too few")
    return Cell(share) if weighted else Cell(count(row["subjects"]), bracketed(share, "share"))


def _summary(row: Row) -> Cell:
    if math.isnan(row["value"]):
        return Cell("too few")
    quartiles = interval(row["lower_quartile"], row["upper_quartile"], significant)
    return Cell(significant(row["value"]), bracketed(quartiles or significant(row["sd"]), "SD"))
