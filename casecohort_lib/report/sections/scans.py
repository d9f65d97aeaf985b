"""A scan's strongest markers, its volcano plot, and the markers without a fit."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.figures.volcano import Marker, Volcano
from casecohort_lib.report.grids import Row, rows_of, stacked
from casecohort_lib.report.numbers import count, p_value
from casecohort_lib.report.parts import Cell, Part, Picture, Prose
from casecohort_lib.report.sections.ratios import ratio_cells, ratio_heading

_RATE = 0.05
_TOP = 20


def scan_results(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for analysis in analyses for part in _scan(analysis, rows_of(analysis, "scan"))]


def _scan(analysis: AnalysisContent, rows: Sequence[Row]) -> list[Part]:
    if not rows:
        return []
    settings = analysis.settings
    fitted = sorted((row for row in rows if not row["failure"]), key=_strength)
    tested = [row for row in fitted if not math.isnan(row["p_value"])]
    failed = [(row["exposure"], row["failure"]) for row in rows if row["failure"]]
    markers = len({row["exposure"] for row in fitted})
    found = len({row["exposure"] for row in tested if row["q_value"] < _RATE})
    summary = f"Of {counted(markers, 'marker')} with a fit, {found:,} had q < {_RATE}."
    if failed:
        summary += f" Another {len(failed):,} could not be fitted."
    parts: list[Part] = [Prose(summary, settings.name)]

    unit = "standard deviation" if settings.per_sd else "unit"
    cells = [
        (
            Cell(row["term"], "has a warning in scan.csv" * bool(row["warnings"])),
            *(*ratio_cells(row), p_value(row["q_value"])),
            *(count(row[key]) for key in ("subjects", "cases", "lost")),
        )
        for row in fitted
    ]
    header = ["Term", ratio_heading([analysis]), "p", "q", "Subjects", "Cases", "Lost"]
    note = (
        f"HR: hazard ratio, for one {unit} of a numeric marker. q: Benjamini–Hochberg adjusted "
        "p-value. Lost: members of the sample who lack the marker or another covariate."
    )
    caption = "Markers, from the smallest p-value."
    parts += stacked(caption, header, 1, [analysis], "scan", lambda _: cells, [note], _TOP)
    if tested:
        points = [
            Marker(r["term"], r["estimate"], r["p_value"], r["q_value"] < _RATE) for r in tested
        ]
        volcano = Volcano(points, (f"q ≥ {_RATE}", f"q < {_RATE}"), f"Log hazard ratio per {unit}")
        caption = f"Volcano plot of {settings.name}: a point for each term with a marker in it."
        if tested[0]["p_value"] < 1e-300:
            caption += " A p-value under 1e-300 is drawn at that value."
        parts.append(Picture(f"volcano-{settings.name}", caption, volcano))
    header = ["Marker", "Reason"]
    return parts + stacked(
        "Markers without a fit.", header, 2, [analysis], "scan", lambda _: failed, most=_TOP
    )


def _strength(row: Row) -> float:
    """Ordered as the p-value is, but not tied where that underflows."""
    return math.inf if math.isnan(row["p_value"]) else -abs(row["estimate"] / row["std_error"])
