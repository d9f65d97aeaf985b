"""Hazard ratios of the analyses that fit one model, side by side."""

import math
from collections.abc import Hashable, Sequence

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.figures.forest import Forest, Line, Term
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.grids import Column, Row, evenly, first_keys, rows_of, side_by_side
from casecohort_lib.report.numbers import level, p_value, ratios
from casecohort_lib.report.parts import Cell, Cells, Part, pictures

MOST_TERMS = 120
_UNKNOWN = dict.fromkeys(["estimate", "conf_low", "conf_high", "p_value"], math.nan)


def log_ratios(analysis: AnalysisContent) -> list[Row]:
    """A row for each group and term, with its label; terms without an estimate too."""
    found = {
        (r["group"], r["term"]): r for r in rows_of(analysis, "estimates", quantity=["log_hr"])
    }
    return [
        {**row, **_UNKNOWN, **found.get((row["group"], row["term"]), {})}
        for row in rows_of(analysis, "coefficients")
    ]


def ratio_cells(row: Row) -> Cells:
    estimate, limits = ratios(row["estimate"], row["conf_low"], row["conf_high"])
    if not estimate:
        return "no estimate", ""
    return Cell(estimate, f"({limits or 'no interval'})"), p_value(row["p_value"])


def ratio_heading(analyses: Sequence[AnalysisContent]) -> str:
    levels = {level(analysis.settings.confidence) for analysis in analyses}
    return f"HR ({levels.pop()} CI)" if len(levels) == 1 else "HR (CI)"


def hazard_ratios(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns = []
    for analysis in analyses:
        if "pooled" not in analysis.tables:
            # With another reference level, the same term is another comparison.
            rows: dict[tuple[Hashable, ...], Row] = {
                (row["group"], row["label"], row["term"]): row for row in log_ratios(analysis)
            }
            columns.append(Column(analysis, [ratio_heading([analysis]), "p"], rows))
    notes = ["HR: hazard ratio, for one unit of a numeric term. CI: confidence interval."]
    parts = side_by_side(
        "Hazard ratios.", ["Group", "Term"], columns, "estimates", ratio_cells, notes, MOST_TERMS
    )
    for run in evenly([column for column in columns if column.rows], len(STYLES)):
        parts += _forest(run)
    return parts


def _forest(columns: Sequence[Column]) -> list[Part]:
    keys, hidden = first_keys(columns, MOST_TERMS)
    terms = [
        Term(
            ", ".join(str(part) for part in key[:2] if part),
            [
                Line(row["estimate"], row["conf_low"], row["conf_high"], style)
                for style, column in enumerate(columns)
                if (row := column.rows.get(key))
            ],
        )
        for key in keys
    ]
    analyses = [column.analysis for column in columns]
    heading, legend = ratio_heading(analyses), [each.settings.name for each in analyses]
    caption = f"Hazard ratios with confidence intervals: {listed(legend, len(legend))}."
    if heading == "HR (CI)":
        legend = [f"{a.settings.name} ({level(a.settings.confidence)} CI)" for a in analyses]
    if hidden:
        caption += f" Not drawn: {counted(hidden, 'more term')}."
    pages = Forest(terms, legend if len(legend) > 1 else [], heading).pages()
    return pictures("hazard-ratios", caption, pages)
