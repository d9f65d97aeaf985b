"""Hazard ratios pooled over the groups of `by`, or over sites."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.figures.forest import Forest, Line, Term
from casecohort_lib.report.grids import Row, rows_of, stacked
from casecohort_lib.report.numbers import count, p_value, ratios, significant
from casecohort_lib.report.parts import Cell, Cells, Items, Part, pictures
from casecohort_lib.report.sections.ratios import MOST_TERMS, log_ratios, ratio_cells, ratio_heading

_METHODS = {"fixed": "Fixed effect", "random": "Random effects"}
_MOST_GROUPS = 40  # with its pools, a term then fills a page
_MOST_LINES = 400
_LONGEST_REASON = 2000


def pooled_results(analyses: Sequence[AnalysisContent]) -> list[Part]:
    parts: list[Part] = []
    for analysis in analyses:
        if pools := rows_of(analysis, "pooled"):
            groups = log_ratios(analysis)
            parts += _table(analysis, pools)
            parts += _left_out(analysis, pools)
            parts += _forest(analysis, pools, groups)
            parts += _groups(analysis, groups)
    return parts


def _table(analysis: AnalysisContent, pools: Sequence[Row]) -> list[Part]:
    labels = analysis.labels
    rows: list[Cells] = [
        (
            *(labels[row["term"]], row["method"]),
            *(count(row["groups"]), *ratio_cells(row), significant(row["tau2"])),
            "" if math.isnan(row["i2"]) else f"{row['i2']:.0f}%",
            ""
            if math.isnan(row["q"])
            else Cell(significant(row["q"]), f"({p_value(row['q_p_value'])})"),
            ratios(math.nan, row["prediction_low"], row["prediction_high"])[1],
        )
        for row in pools
    ]
    header = ["Term", "Effects", "Groups", ratio_heading([analysis]), "p"]
    header += ["τ²", "I²", "Q (p)", "Prediction interval"]
    notes = [
        "τ²: the variance of the true log hazard ratio between groups. I²: the share of the "
        "variation that is not due to chance, from Q for the fixed effect and from τ² for random "
        "effects. Q: Cochran's test of equal hazard ratios. The prediction interval is for the "
        "true hazard ratio in a new group. With few groups, all four are imprecise."
    ]
    caption = "Pooled hazard ratios."
    return stacked(caption, header, 2, [analysis], "pooled", lambda _: rows, notes, 2 * MOST_TERMS)


def _left_out(analysis: AnalysisContent, pools: Sequence[Row]) -> list[Part]:
    labels = analysis.labels
    terms: dict[str, dict[str, None]] = {}
    for row in pools:
        if row["left_out"]:
            terms.setdefault(row["left_out"], {})[labels[row["term"]]] = None
    items = [
        f"{listed(own, len(own))} — {why[:_LONGEST_REASON]}"
        + "… (the rest is in pooled.csv)" * (len(why) > _LONGEST_REASON)
        for why, own in terms.items()
    ]
    heading = f"{analysis.settings.name}: groups left out of a term's pool"
    return [Items(heading, items, alert=True)] if items else []


def _forest(analysis: AnalysisContent, pools: Sequence[Row], groups: Sequence[Row]) -> list[Part]:
    lines: dict[str, list[Line]] = {row["term"]: [] for row in pools}
    many = len({row["group"] for row in groups}) > _MOST_GROUPS
    for row in () if many else groups:
        line = Line(row["estimate"], row["conf_low"], row["conf_high"], 0, row["group"])
        lines.setdefault(row["term"], []).append(line)
    for row in pools:
        own, name = lines[row["term"]], _METHODS[row["method"]]
        own.append(Line(row["estimate"], row["conf_low"], row["conf_high"], 1, name, "pool"))
        if not math.isnan(row["prediction_low"]):
            ends = row["prediction_low"], row["prediction_high"]
            own.append(Line(math.nan, *ends, 1, "Prediction interval", "range"))
    labels = analysis.labels
    terms = [Term(labels[term], own) for term, own in lines.items()]
    most = _MOST_LINES // max(len(term.lines) for term in terms)
    what = "Pooled hazard ratios" if many else "Each group's hazard ratio, and the pooled ones"
    caption = f"{what} (diamonds), with confidence intervals: {analysis.settings.name}."
    if many:
        caption += f" With more than {_MOST_GROUPS} groups, single groups are not drawn."
    if len(terms) > most:
        caption += f" Not drawn: {counted(len(terms) - most, 'more term')}."
    pages = Forest(terms[:most], [], ratio_heading([analysis])).pages()
    return pictures(f"pooled-{analysis.settings.name}", caption, pages)


def _groups(analysis: AnalysisContent, groups: Sequence[Row]) -> list[Part]:
    order = {term: at for at, term in enumerate(analysis.labels)}
    rows = [
        (row["label"], row["group"], *ratio_cells(row))
        for row in sorted(groups, key=lambda row: order[row["term"]])
    ]
    header = ["Term", "Group", ratio_heading([analysis]), "p"]
    return stacked(
        "Hazard ratios in each group.", header, 2, [analysis], "estimates", lambda _: rows
    )
