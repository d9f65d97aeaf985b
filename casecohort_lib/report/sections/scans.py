"""A scan's strongest markers, their plots, and the markers without a fit."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report.captions import baseline_strata, in_caption
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.figures.forest import Entry
from casecohort_lib.report.figures.volcano import Marker, Volcano
from casecohort_lib.report.grids import table_of
from casecohort_lib.report.lines import DISCOVERY_RATE, MarkerLine, ScanSummary, scan_summary
from casecohort_lib.report.numbers import SMALLEST_P, count, p_value, percent
from casecohort_lib.report.parts import Cell, Cells, Part, Picture, Prose
from casecohort_lib.report.sections.ratios import forest, line_of

_MOST_ROWS = 20
_MOST_DRAWN = 10


def scan_results(analyses: Sequence[AnalysisContent]) -> list[Part]:
    parts: list[Part] = []
    for analysis in (each for each in analyses if each.is_scan):
        scan = scan_summary(analysis)
        parts.append(_summary(analysis, scan))
        parts += _table(analysis, scan.lines)
        if tested := [line for line in scan.lines if not math.isnan(line.estimate.p_value)]:
            parts += _forest(analysis, tested[:_MOST_DRAWN])
            parts.append(_volcano(analysis, tested))
        parts += _failures(analysis)
    return parts


def _unit(analysis: AnalysisContent) -> str:
    return "standard deviation" if analysis.settings.per_sd else "unit"


def _summary(analysis: AnalysisContent, scan: ScanSummary) -> Part:
    text = (
        f"Of {counted(scan.fitted, 'marker')} with a fit, {scan.found:,} had q < {DISCOVERY_RATE}"
    )
    text += " when pooled with random effects." if analysis.is_pooled else "."
    if scan.unfitted:
        text += f" Another {scan.unfitted:,} could not be fitted."
    return Prose(text, analysis.words.title)


def _table(analysis: AnalysisContent, lines: Sequence[MarkerLine]) -> list[Part]:
    words = analysis.words
    pooled = analysis.is_pooled

    def counts(row: Row) -> Cells:
        if pooled:
            return count(row["groups"]), percent(row["i2"] / 100, 0), p_value(row["q_p_value"])
        return count(row["subjects"]), count(row["cases"]), count(row["lost"])

    rows: list[Cells] = []
    for line in lines:
        warned = "has a warning in scan.csv" if line.row.get("warnings") else ""
        name = Cell(line.estimate.label, warned)
        rows.append((name, line.estimate.cell, line.p, line.q, *counts(line.row)))
    header = ["Term", words.heading, "p", "q"]
    notes = [
        f"{words.short}: {words.ratio}, for one {_unit(analysis)} of a numeric marker. q: "
        "Benjamini–Hochberg adjusted p-value."
    ]
    if pooled:
        header += ["Groups", "I²", "p for heterogeneity"]
        notes.append("Pooled with random effects; pooled.csv has the fixed effects too.")
    else:
        header += ["People", "Cases", "Lost"]
        notes.append("Lost: members of the sample who lack the marker or another covariate.")
    if any(line.estimate.caution and not line.q for line in lines):
        notes.append("Fragile markers have no q-value, and come last.")
    return table_of(
        analysis,
        rows,
        caption=f"Markers of {analysis.events.outcome}, from the smallest p-value.",
        remarks=baseline_strata([analysis]),
        header=header,
        labels=1,
        source="pooled" if pooled else "scan",
        notes=notes,
        most=_MOST_ROWS,
    )


def _forest(analysis: AnalysisContent, lines: Sequence[MarkerLine]) -> list[Part]:
    drawn = [line.estimate for line in lines]
    entries = [Entry(ratio.label, [line_of(ratio)]) for ratio in drawn]
    caption = (
        f"The strongest markers, per {_unit(analysis)}, with confidence intervals"
        f"{in_caption([analysis])}."
    )
    name = f"markers-{analysis.settings.name}"
    return forest(entries, [analysis], drawn, name=name, caption=caption)


def _volcano(analysis: AnalysisContent, lines: Sequence[MarkerLine]) -> Part:
    words = analysis.words
    points = [
        Marker(
            name=line.estimate.label,
            estimate=line.estimate.value,
            p_value=line.estimate.p_value,
            discovered=line.is_found,
            caution=bool(line.estimate.caution),
        )
        for line in lines
    ]
    caption = (
        f"Volcano plot, with a point for each term with a marker in it{in_caption([analysis])}."
    )
    if any(point.caution for point in points):
        caption += " Hollow points have a caution."
    if any(point.p_value < SMALLEST_P for point in points):
        caption += f" A p-value under {SMALLEST_P} is drawn at that value."
    legend = f"q ≥ {DISCOVERY_RATE}", f"q < {DISCOVERY_RATE}"
    drawing = Volcano(points, legend, quantity=f"Log {words.ratio} per {_unit(analysis)}")
    return Picture("volcano", f"volcano-{analysis.settings.name}", caption, drawing)


def _failures(analysis: AnalysisContent) -> list[Part]:
    rows: list[Cells] = [
        (row["group"], analysis.words.name(row["exposure"]), row["failure"])
        for row in analysis.rows("scan")
        if row["failure"]
    ]
    return table_of(
        analysis,
        rows,
        caption="Markers without a fit.",
        header=["Group", "Marker", "Reason"],
        labels=3,
        source="scan",
        most=_MOST_ROWS,
    )
