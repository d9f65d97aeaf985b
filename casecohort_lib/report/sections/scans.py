"""A scan's strongest markers, their plots, and the markers without a fit."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import ratio_cell, strongest
from casecohort_lib.report.figures.forest import Term
from casecohort_lib.report.figures.volcano import Marker, Volcano
from casecohort_lib.report.grids import stacked
from casecohort_lib.report.numbers import count, p_value, percent, small_p
from casecohort_lib.report.parts import Cell, Cells, Part, Picture, Prose
from casecohort_lib.report.sections.ratios import forest, line_of

_RATE = 0.05
_TOP, _DRAWN = 20, 10


def scan_results(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for analysis in analyses if analysis.is_scan for part in _scan(analysis)]


def _scan(analysis: AnalysisContent) -> list[Part]:
    words, name, fitted = analysis.words, analysis.settings.name, strongest(analysis)
    tested = [row for row in fitted if not math.isnan(row["p_value"])]
    failed: list[Cells] = [
        (row["group"], words.name(row["exposure"]), row["failure"])
        for row in analysis.rows("scan")
        if row["failure"]
    ]
    markers = {row["exposure"] for row in fitted}
    found = len({row["exposure"] for row in tested if row["q_value"] < _RATE})
    summary = f"Of {counted(len(markers), 'marker')} with a fit, {found:,} had q < {_RATE}"
    summary += " when pooled with random effects" * analysis.is_pooled + "."
    if lacking := {row["exposure"] for row in analysis.rows("scan")} - markers:
        summary += f" Another {len(lacking):,} could not be fitted."
    unit = "standard deviation" if analysis.settings.per_sd else "unit"
    parts = [Prose(summary, words.title), *_table(analysis, fitted, unit)]
    if top := tested[:_DRAWN]:
        caption = f"The strongest markers, per {unit}, with confidence intervals: {words.title}."
        terms = [Term(row["label"], [line_of(row)]) for row in top]
        parts += forest("forest", f"markers-{name}", caption, terms, [analysis], top)
        points = [
            Marker(
                r["label"], r["estimate"], r["p_value"], r["q_value"] < _RATE, bool(r["caution"])
            )
            for r in tested
        ]
        volcano = Volcano(points, (f"q ≥ {_RATE}", f"q < {_RATE}"), f"Log {words.ratio} per {unit}")
        caption = f"Volcano plot of {words.title}: a point for each term with a marker in it."
        caption += " Hollow points have a caution." * any(point.caution for point in points)
        if any(row["p_value"] < 1e-300 for row in tested):
            caption += " A p-value under 1e-300 is drawn at that value."
        parts.append(Picture("volcano", f"volcano-{name}", caption, volcano))
    header, caption = ["Group", "Marker", "Reason"], "Markers without a fit."
    return parts + stacked(caption, header, 3, [analysis], "scan", lambda _: failed, most=_TOP)


def _table(analysis: AnalysisContent, fitted: Sequence[Row], unit: str) -> list[Part]:
    words, pooled = analysis.words, analysis.is_pooled

    def more(row: Row) -> Cells:
        if pooled:
            return count(row["groups"]), percent(row["i2"] / 100, 0), p_value(row["q_p_value"])
        return tuple(count(row[key]) for key in ("subjects", "cases", "lost"))

    cells: list[Cells] = [
        (
            Cell(row["label"], "has a warning in scan.csv" * bool(row.get("warnings"))),
            *(ratio_cell(row), small_p(row["p_value"]), small_p(row["q_value"]), *more(row)),
        )
        for row in fitted
    ]
    header = ["Term", words.heading, "p", "q"]
    header += ["Groups", "I²", "p for heterogeneity"] if pooled else ["People", "Cases", "Lost"]
    notes = [
        f"{words.short}: {words.ratio}, for one {unit} of a numeric marker. q: Benjamini–Hochberg "
        "adjusted p-value.",
        "Pooled with random effects; pooled.csv has the fixed effects too."
        if pooled
        else "Lost: members of the sample who lack the marker or another covariate.",
    ]
    if any(row["caution"] and math.isnan(row["q_value"]) for row in fitted):
        notes.append("Fragile markers have no q-value, and come last.")
    caption, table = "Markers, from the smallest p-value.", "pooled" if pooled else "scan"
    return stacked(caption, header, 1, [analysis], table, lambda _: cells, notes, _TOP)
