"""A paper's Table 1: the cases beside the cohort, as `describe` asks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from casecohort_lib.report.captions import in_caption
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.grids import Column, Key, alike, side_by_side
from casecohort_lib.report.numbers import bracketed, count, interval, percent, significant
from casecohort_lib.report.parts import WITHHELD, Cell, Cells, Grid, Part
from casecohort_lib.study.table_one import FOLLOW_UP, NO_GROUP

AT_ENTRY = "Characteristics that change with time are described as they were at entry."

_MOST_ROWS = 400
_ACROSS = 6
_STATISTICS = {"mean": ", mean (SD)", "median": ", median (IQR)", "share": ""}


def description(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Analyses of the same people, with the same labels, share their tables."""

    def content(analysis: AnalysisContent) -> str:
        rows = analysis.rows("description")
        return repr((rows, analysis.settings.labels)) if rows else ""  # as NaN differs from itself

    found = alike(analyses, content)
    parts = (part for same in found.values() for part in _tables(same, named=len(found) > 1))
    tables = [part for part in parts if isinstance(part, Grid)]
    # One analysis may only add `describe.by` to another's.
    alike_but_for_captions = alike(tables, lambda grid: repr(replace(grid, caption="")))
    return [first for first, *_ in alike_but_for_captions.values()]


def _tables(analyses: Sequence[AnalysisContent], named: bool) -> list[Part]:
    """One of everyone, and with `describe.by` one for the cases and one for the others."""
    analysis = analyses[0]
    words = analysis.words
    wanted = analysis.settings.further.describe
    by = wanted.by if wanted and wanted.by else ""
    # With no size to weight them by, the subcohort's members stand for themselves alone.
    renamed = {"cohort": "subcohort"} if analysis.is_unsized else {}
    found = alike(
        analysis.rows("description"),
        lambda row: (renamed.get(row["people"], row["people"]), row["within"]),
    )
    weighted = {who for (who, _), rows in found.items() if _has_weights(rows)}
    lacking = {row["column"] for row in analysis.rows("description") if row["missing"]}

    def table(caption: str, titles: dict[tuple[str, str], str]) -> list[Part]:
        sampled = any(who in weighted for who, _ in titles)
        notes = _notes(analysis, {key: found[key] for key in titles}, weighted)
        columns = []
        for (who, within), title in titles.items():
            cells = _cells(analysis, found[who, within], who in weighted, sampled, lacking)
            columns.append(Column(analysis, [title], cells, title=""))
        return side_by_side(
            columns,
            caption=f"{caption}{in_caption(analyses)}." if named else f"{caption}.",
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


def follow_up_defined(analysis: AnalysisContent) -> list[str]:
    """What the median follow-up is a median of, if Table 1 has one."""
    if not analysis.rows("description", column=[FOLLOW_UP]):
        return []
    found = [
        "The median follow-up is that of each person's observed time at risk, until an event or "
        "censoring, and is not a reverse Kaplan–Meier estimate."
    ]
    lag, _ = analysis.settings.outcome.follow_up or (None, None)
    if lag:
        found.append(
            f"The median follow-up leaves out the lag of {analysis.words.duration(lag)} after "
            "entry."
        )
    return found


def _notes(
    analysis: AnalysisContent, columns: Mapping[tuple[str, str], Sequence[Row]], weighted: set[str]
) -> list[str]:
    """For one table, with its rows by people and level. `weighted` names the people who are."""
    words = analysis.words
    rows = [row for own in columns.values() for row in own]
    of_sample = [row for row in rows if not row["whole_cohort"]]
    notes = []
    if people := " and the ".join(sorted(weighted & {who for who, _ in columns})):
        if len(of_sample) == len(rows):
            notes.append(
                f"For the {people}, the number of people, shares, means and medians are weighted "
                "from the sample; missing values are counted in the sample."
            )
        elif names := dict.fromkeys(row["column"] for row in of_sample):
            notes.append(
                f"For the {people}, the figures for {words.said(*names)} are weighted from the "
                "sample, in which their missing values are counted. The others are from everyone."
            )
    no_group = [row for row in of_sample if row["within"] == NO_GROUP and not row["column"]]
    if no_group and not words.matched:
        notes.append(
            f"The groups are weighted to stand for everyone, including those under ‘{NO_GROUP}’."
        )
    lacking = [row for row in rows if row["missing"] and not row["withheld"]]
    if not words.matched and any(not row["whole_cohort"] for row in lacking):
        where = "" if len(of_sample) == len(rows) else " in the sample"
        notes.append(f"People{where} with a value are weighted to stand for those without.")
    if any(r["statistic"] == "share" and (words.matched or r["whole_cohort"]) for r in lacking):
        notes.append("Shares are of those with a value.")
    if analysis.settings.selection.episodes:
        notes.append(AT_ENTRY)
    notes += follow_up_defined(analysis)
    statistics = {row["statistic"] for row in rows}
    if "mean" in statistics:
        notes.append("SD: standard deviation.")
    if "median" in statistics:
        notes.append("IQR: interquartile range.")
    if analysis.settings.selection.imputations:
        notes.append("All are means over the imputed copies.")
    return notes


def _has_weights(rows: Sequence[Row]) -> bool:
    """Whether some of a column's cells are from a sample that stands for more people."""
    totals = (row for row in rows if row["statistic"] == "total")
    stands_for_more = any(not math.isclose(row["value"], row["subjects"]) for row in totals)
    return stands_for_more and not all(row["whole_cohort"] for row in rows)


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
                found["", Cell("Sampled to stand for them", role="level"), group] = (
                    count(first["subjects"]),
                )
            continue
        heading = Cell(_name(analysis, column) + _STATISTICS[first["statistic"]], role="heading")
        found["", heading, group, column] = ("" if first["level"] else _summary(first),)
        for row in same if first["level"] else ():
            name = Cell(words.level(column, row["level"]), role="level")
            found["", name, group, column, row["level"]] = (_share(row, weighted),)
        if column in lacking:
            missing = WITHHELD if all(row["withheld"] for row in same) else count(first["missing"])
            found["", Cell("Missing", role="level"), group, column] = (missing,)
    return found


def _name(analysis: AnalysisContent, column: str) -> str:
    if column != FOLLOW_UP:
        return analysis.words.with_unit(column)
    unit = analysis.words.time_unit
    return f"Follow-up ({unit})" if unit else "Follow-up"


def _share(row: Row, weighted: bool) -> Cell | str:
    if row["withheld"]:
        return WITHHELD
    share = percent(row["value"], 1)
    if not share:
        return Cell("too few")
    if weighted and not row["whole_cohort"]:
        return Cell(share)
    return Cell(count(row["subjects"]), bracketed(share, "share"))


def _summary(row: Row) -> Cell | str:
    if row["withheld"]:
        return WITHHELD
    if math.isnan(row["value"]):
        return Cell("too few")
    quartiles = interval(row["lower_quartile"], row["upper_quartile"], significant)
    return Cell(significant(row["value"]), bracketed(quartiles or significant(row["sd"]), "SD"))
