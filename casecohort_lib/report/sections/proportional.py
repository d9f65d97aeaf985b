"""The check of proportional hazards: each term's test, and its residuals over time."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import counted
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.report.captions import in_caption
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import MOST_PANELS, Panel, Residuals, Series
from casecohort_lib.report.findings import SIZE
from casecohort_lib.report.grids import Column, Key, alike, evenly, names, side_by_side
from casecohort_lib.report.numbers import fixed, p_value
from casecohort_lib.report.parts import Cell, Cells, Part, Picture, Prose

_MOST_FIGURES = 10  # they are the costliest to draw


def proportional_hazards(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns = []
    for analysis in analyses:
        rows: dict[Key, Cells] = {
            (row["group"], analysis.terms[row["term"]].full, row["term"]): _cells(row)
            for row in analysis.rows("proportional_hazards")
        }
        columns.append(Column(analysis, ["z", "p"], rows))
    note = (
        "A positive z means that the hazard ratio rises with time. Marked: "
        f"p < {SIZE}, which chance alone gives for one term in {1 / SIZE:.0f}. Where hazards are "
        "not proportional, the hazard ratio is an average over follow-up, and risks may be off: "
        "the key 'periods' gives one for each period of time."
    )
    parts = side_by_side(
        columns,
        caption="Score tests of each term's product with time.",
        labels=["Group", "Term"],
        source="proportional_hazards",
        notes=[note],
    )
    runs = [run for same in alike(analyses, _comparable).values() for run in evenly(same, 4)]
    worst = sorted(range(len(runs)), key=lambda at: _smallest_p(runs[at]))[:_MOST_FIGURES]
    parts += [_figure(runs[at]) for at in sorted(worst)]
    if len(runs) > len(worst):
        parts.append(
            Prose(
                f"Of {len(runs):,} plots of residuals, the {len(worst)} with the smallest p are "
                "drawn. All residuals are in each analysis's residuals.parquet."
            )
        )
    if few := [
        each
        for each in analyses
        if each.rows("proportional_hazards")
        and "residuals" in each.tables
        and not _comparable(each)
    ]:
        parts.append(Prose(f"There are too few events in {names(few)} for a plot of residuals."))
    return parts


def _comparable(analysis: AnalysisContent) -> Key:
    """What analyses must share to be drawn in one figure. Empty for one without residuals."""
    if not analysis.rows("residuals"):
        return ()
    settings = analysis.settings
    return analysis.words.time, settings.name if settings.selection.by else None


def _smallest_p(analyses: Sequence[AnalysisContent]) -> float:
    tests = (row["p_value"] for each in analyses for row in each.rows("proportional_hazards"))
    return min((p for p in tests if not math.isnan(p)), default=1.0)


def _cells(row: Row) -> Cells:
    if math.isnan(row["z"]):
        return "no test", ""
    return fixed(row["z"], 2), Cell(p_value(row["p_value"]), flagged=row["p_value"] < SIZE)


def _figure(analyses: Sequence[AnalysisContent]) -> Part:
    """A panel for each term, and in it a series for each analysis, or each group of one."""
    styles: dict[str, int] = {}
    series: dict[tuple[str, Coefficient], list[Series]] = {}
    evidence: dict[tuple[str, Coefficient], float] = {}
    for analysis in analyses:
        bins: dict[tuple[str, Coefficient], list[tuple[float, float, float, float]]] = {}
        for row in analysis.rows("residuals"):
            scale = analysis.terms[row["term"]].scale
            value = row["coefficient"] * scale
            error = row["std_error"] * scale
            point = (row["time"], value, value - error, value + error)
            bins.setdefault((row["group"], row["term"]), []).append(point)
        tests = {(r["group"], r["term"]): r["z"] for r in analysis.rows("proportional_hazards")}
        for row in analysis.rows("coefficients"):
            if (own := (row["group"], row["term"])) not in bins:
                continue
            style = styles.setdefault(row["group"] or analysis.words.title, len(styles))
            if style < len(STYLES):
                named = analysis.terms[row["term"]]
                term = named.full, row["term"]
                level = row["estimate"] * named.scale
                series.setdefault(term, []).append(Series(style, bins[own], level))
                evidence[term] = max(evidence.get(term, 0), abs(tests.get(own, 0)))
    worst = sorted(series, key=lambda term: -evidence[term])[:MOST_PANELS]
    panels = [Panel(term[0], own) for term, own in series.items() if term in worst]
    caption = (
        f"The log hazard ratio over time{in_caption(analyses)}. A point is the estimate (dashed "
        "line) plus the mean scaled Schoenfeld residual of at least 10 events, with one rough "
        "standard error either way. Under proportional hazards, the points show no trend."
    )
    if len(series) > len(panels):
        caption += f" Of {len(series):,} terms, the {len(panels)} with the smallest p are drawn."
    if len(styles) > len(STYLES):
        caption += f" Not drawn: {counted(len(styles) - len(STYLES), 'more group')}."
    if len(series) > len(panels) or len(styles) > len(STYLES):
        caption += " All are in each analysis's residuals.parquet."
    legend = list(styles)[: len(STYLES)]
    if len(legend) == 1 and analyses[0].settings.selection.by is not None:
        caption += f" Only the group {legend[0]} has enough events."
    drawing = Residuals(
        panels, legend if len(legend) > 1 else [], analyses[0].words.time, "Log hazard ratio"
    )
    return Picture("residuals", "residuals", caption, drawing)
