"""Ratios pooled over the groups of `by`, or over sites."""

import math
from collections.abc import Sequence
from dataclasses import replace

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import log_ratios, meanings, pooled_ratios, ratio_cells
from casecohort_lib.report.figures.forest import Line, Term
from casecohort_lib.report.grids import Column, Key, abreast, alike, stacked
from casecohort_lib.report.numbers import bracketed, count, p_value, percent, ratios, significant
from casecohort_lib.report.parts import Cell, Cells, Items, Part
from casecohort_lib.report.sections.ratios import (
    MOST_TERMS,
    abbreviations,
    forest,
    line_of,
)
from casecohort_lib.report.sections.splines import POOLS

_MOST_GROUPS = 40  # with its pools, a term then fills a page
_MOST_LINES = 400
_LONGEST_REASON = 2000


def pooled_results(analyses: Sequence[AnalysisContent]) -> list[Part]:
    parts: list[Part] = []
    for analysis in (each for each in analyses if each.is_pooled and not each.is_scan):
        every = pooled_ratios(analysis)
        if pools := [row for row in every if not row["named"].basis]:
            groups = [row for row in log_ratios(analysis) if not row["named"].basis]
            parts += [_table(analysis, pools), *_heterogeneity(analysis, pools)]
            parts += [*_forest(analysis, pools, groups), *_groups(analysis, groups)]
        parts += _left_out(analysis, every)
    return parts


def _key(row: Row) -> Key:
    return row["label"], row["quantity"], row["term"]


def _table(analysis: AnalysisContent, pools: Sequence[Row]) -> Part:
    words = analysis.words
    columns = [Column(analysis, ["Groups"], {_key(r): (count(r["groups"]),) for r in pools}, "")]
    columns += [
        Column(
            analysis, [words.heading, "p"], {_key(r): ratio_cells(r) for r in own}, POOLS[method]
        )
        for method, own in alike(pools, lambda row: row["method"]).items()
    ]
    caption = f"Pooled {words.ratio}s for {words.outcome}: {words.title}."
    notes = [abbreviations([analysis]), *meanings(analysis)]
    return abreast(caption, ["Characteristic"], columns, "pooled", notes, MOST_TERMS)


def _heterogeneity(analysis: AnalysisContent, pools: Sequence[Row]) -> list[Part]:
    rows: list[Cells] = [
        (
            *(row["label"], significant(row["tau2"] * row["named"].scale ** 2)),
            *(
                percent(row["i2"] / 100, 0),
                Cell(significant(row["q"]), bracketed(p_value(row["q_p_value"]), "p")),
            ),
            ratios(math.nan, row["prediction_low"], row["prediction_high"])[1],
        )
        for row in pools
        if row["method"] == "random"
    ]
    header, ratio = (
        ["Characteristic", "τ²", "I²", "Q (p)", "Prediction interval"],
        analysis.words.ratio,
    )
    notes = [
        f"τ²: the variance of the true log {ratio} between groups. I²: the share of the variation "
        f"that is not due to chance, from τ². Q: Cochran's test of equal {ratio}s. The prediction "
        f"interval is for the true {ratio} in a new group. With few groups, all four are imprecise."
    ]
    caption = "Heterogeneity between the groups."
    return stacked(caption, header, 1, [analysis], "pooled", lambda _: rows, notes, MOST_TERMS)


def _left_out(analysis: AnalysisContent, pools: Sequence[Row]) -> list[Part]:
    items = [
        f"{listed(own, len(own))} — {why[:_LONGEST_REASON]}"
        + "… (the rest is in pooled.csv)" * (len(why) > _LONGEST_REASON)
        for why, rows in alike(pools, lambda row: row["left_out"]).items()
        for own in [dict.fromkeys(row["label"] for row in rows)]
    ]
    heading = f"{analysis.words.title}: groups left out of a term's pool"
    return [Items(heading, items, alert=True)] if items else []


def _forest(analysis: AnalysisContent, pools: Sequence[Row], groups: Sequence[Row]) -> list[Part]:
    lines: dict[Key, list[Line]] = {_key(row): [] for row in pools}
    many = len({row["group"] for row in groups}) > _MOST_GROUPS
    for row in () if many else groups:
        lines.setdefault(_key(row), []).append(line_of(row, 0, row["group"]))
    for row in pools:
        own = lines[_key(row)]
        own.append(replace(line_of(row, 1, POOLS[row["method"]]), kind="pool"))
        if not math.isnan(row["prediction_low"]):
            ends = row["prediction_low"], row["prediction_high"]
            own.append(Line(math.nan, *ends, 1, "Prediction interval", "range"))
    terms, words = [Term(str(key[0]), own) for key, own in lines.items()], analysis.words
    most = _MOST_LINES // max(len(term.lines) for term in terms)
    what = f"Pooled {words.ratio}s" if many else f"Each group's {words.ratio}, and the pooled ones"
    caption = f"{what} (diamonds), with confidence intervals: {words.title}."
    if many:
        caption += f" With more than {_MOST_GROUPS} groups, single groups are not drawn."
    if len(terms) > most:
        caption += f" Not drawn: {counted(len(terms) - most, 'more term')}."
    name = f"pooled-{analysis.settings.name}"
    return forest("forest", name, caption, terms[:most], [analysis], [*groups, *pools])


def _groups(analysis: AnalysisContent, groups: Sequence[Row]) -> list[Part]:
    rows: list[Cells] = []
    for (label, *_), same in alike(groups, _key).items():
        rows.append((Cell(label, role="heading"), "", ""))
        rows += [(Cell(row["group"], role="level"), *ratio_cells(row)) for row in same]
    header = ["Characteristic and group", analysis.words.heading, "p"]
    caption = f"{analysis.words.ratio.capitalize()}s in each group."
    notes = [abbreviations([analysis]), *meanings(analysis)]
    return stacked(caption, header, 1, [analysis], "estimates", lambda _: rows, notes, MOST_TERMS)
