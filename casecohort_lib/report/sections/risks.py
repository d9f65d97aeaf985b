"""The model's risks: pure and absolute, for profiles or standardised, compared, and over time."""

from collections.abc import Sequence

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.captions import baseline_strata, in_caption, shared_outcome
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import estimates_of, quantities_in
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import MOST_PANELS, Curves, Panel, Series
from casecohort_lib.report.grids import (
    ABREAST,
    ABSENT,
    Column,
    Key,
    alike,
    evenly,
    side_by_side,
)
from casecohort_lib.report.numbers import level, stated
from casecohort_lib.report.parts import Cell, Cells, Part, Picture, Prose
from casecohort_lib.report.phrases import capital, cut_short, joined
from casecohort_lib.report.sections.plain import when
from casecohort_lib.study.quantity_table import QUANTITIES
from casecohort_lib.study.terms import Compared, Given

_LONGEST_PROFILE = 200
_MOST_FIGURES = 10
_MEANINGS = {
    "pure_risk": "Pure risk: the probability of the event inside the interval, for someone free "
    "of it at the start, if no competing event, such as death from another cause, could intervene.",
    "absolute_risk": "Absolute risk: that probability when the competing events can come first.",
}


def risks(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The tables of the sections 'risks' and 'comparisons', and the curves."""
    return [*_risks(analyses), *_comparisons(analyses), *_curves(analyses)]


def _profile(analysis: AnalysisContent, name: str) -> str:
    """Whose risk it is, from the config."""
    risk = analysis.settings.risk
    if analysis.risks_differ:
        return "as the site defined it"
    if name not in risk.standardize:
        return analysis.profile_words(risk.profiles.get(name, {}))
    selection = analysis.settings.selection
    whom = "group" if selection.by else "subset" if selection.subset else "cohort"
    if values := analysis.profile_words(risk.standardize[name]):
        return f"standardised to the {whom}, all with {values}"
    return f"standardised to the {whom}, as it is"


def _kinds(analysis: AnalysisContent, table: str = "estimates") -> tuple[str, ...]:
    """The kinds of risk that the table has."""
    found = {row["quantity"] for row in analysis.rows(table)}
    return tuple(name for name in quantities_in("risks") if name in found)


def _together(kinds: Sequence[str], noun: str) -> str:
    """'Pure and absolute risks'. The noun is said once, if every kind's words end in 'risk'."""
    words = [QUANTITIES[kind].words for kind in kinds]
    if all(each.endswith(" risk") for each in words):
        return f"{capital(joined(each.removesuffix(' risk') for each in words))} {noun}"
    return capital(joined(words))


def _of_outcome(analyses: Sequence[AnalysisContent]) -> str:
    """To follow the word 'risk'. Empty unless the analyses have one outcome."""
    outcome = shared_outcome(analyses)
    return f" of {outcome}" if outcome else ""


def _risks(analyses: Sequence[AnalysisContent]) -> list[Part]:
    parts: list[Part] = []
    for kinds, same in alike(analyses, _kinds).items():
        parts += side_by_side(
            [_risk_column(each, kinds) for each in same],
            caption=f"{_together(kinds, 'risks')}{_of_outcome(same)}.",
            labels=["Group", "Profile", "Interval"],
            source="estimates",
            notes=[_MEANINGS[kind] for kind in kinds if kind in _MEANINGS],
            across=max(ABREAST // len(kinds), 1),
            with_strata=True,
        )
    return parts


def _risk_column(analysis: AnalysisContent, kinds: Sequence[str]) -> Column:
    found = estimates_of(analysis, kinds)
    what = {each.quantity.name: each.what for each in found}
    header = []
    for kind in kinds:
        header.append(f"{capital(what[kind])} ({analysis.words.interval})")
        if QUANTITIES[kind].tested:
            header.append("p")
    rows: dict[Key, Cells] = {}
    by_row = alike(found, lambda each: (each.group, each.term, each.interval))
    for (group, term, interval), same in by_row.items():
        by_kind = {each.quantity.name: each for each in same}
        cells: list[Cell | str] = []
        for kind in kinds:
            cells.append(by_kind[kind].cell if kind in by_kind else ABSENT)
            if QUANTITIES[kind].tested:
                cells.append(by_kind[kind].p if kind in by_kind else ABSENT)
        # Analyses may give one name to different profiles, which then get a row each.
        values = _profile(analysis, term.name) if isinstance(term, Given) else ""
        name = Cell(same[0].label, cut_short(values, _LONGEST_PROFILE))
        rows[group, name, when(analysis, interval), values, term, interval] = tuple(cells)
    return Column(analysis, header, rows)


def _comparisons(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def compared(analysis: AnalysisContent) -> str:
        return "absolute_risk" if "absolute_risk" in _kinds(analysis) else "pure_risk"

    note = "A difference is in percentage points."
    parts: list[Part] = []
    filled = [column for column in map(_comparison_column, analyses) if column.rows]
    for kind, columns in alike(filled, lambda column: compared(column.analysis)).items():
        same = [column.analysis for column in columns]
        parts += side_by_side(
            columns,
            caption=f"Comparisons of {QUANTITIES[kind].words}s{_of_outcome(same)}.",
            labels=["Group", "Comparison", "Interval", "Measure"],
            source="estimates",
            notes=[note],
            across=2,
            with_strata=True,
        )
    return parts


def _comparison_column(analysis: AnalysisContent) -> Column:
    rows: dict[Key, Cells] = {}
    for each in estimates_of(analysis, quantities_in("comparisons")):
        term = each.term
        names = (term.first, term.second) if isinstance(term, Compared) else ()
        sides = tuple(_profile(analysis, name) for name in names)
        key = each.group, each.label, when(analysis, each.interval), capital(each.what), sides
        rows[key] = each.cell, each.p
    return Column(analysis, [f"Estimate ({analysis.words.interval})", "p"], rows)


def _curves(analyses: Sequence[AnalysisContent]) -> list[Part]:
    runs = [
        run
        for same in alike(analyses, _comparable).values()
        for run in evenly(same, MOST_PANELS // max(len(_kinds(same[0], "risk_curves")), 1))
    ]
    parts = list(map(_figure, runs[:_MOST_FIGURES]))
    if len(runs) > len(parts):
        parts.append(
            Prose(
                f"Of {len(runs):,} plots of risk over time, the first {len(parts)} are drawn. All "
                "curves are in each analysis's risk_curves.parquet."
            )
        )
    return parts


def _comparable(analysis: AnalysisContent) -> Key:
    """What analyses must share to be drawn in one figure. Empty for one without curves."""
    rows = analysis.rows("risk_curves")
    if not rows:
        return ()
    settings = analysis.settings
    profiles = dict.fromkeys(row["profile"] for row in rows)
    return (
        tuple((each, _profile(analysis, each.name)) for each in profiles),
        rows[0]["start"],
        analysis.words.time,
        settings.confidence,
        _kinds(analysis, "risk_curves"),
        settings.name if settings.selection.by else None,  # its groups take the panels
    )


def risk_points(rows: Sequence[Row]) -> list[tuple[float, float, float, float]]:
    """Each row's time, risk and limits. Before the first event there is no band."""
    points = []
    for row in rows:
        low, high = (row["conf_low"], row["conf_high"]) if row["estimate"] else (0, 0)
        points.append((row["end"], row["estimate"], low, high))
    return points


def _figure(analyses: Sequence[AnalysisContent]) -> Part:
    """A panel for each analysis or group and each kind of risk, with a curve for each profile."""
    first = analyses[0]
    rows = first.rows("risk_curves")
    start = rows[0]["start"]
    kinds = _kinds(first, "risk_curves")
    profiles = list(dict.fromkeys(row["profile"] for row in rows))
    drawn = profiles[: len(STYLES)]
    panels = []
    for analysis in analyses:
        found = analysis.rows("risk_curves", profile=drawn)
        for (group, kind), own in alike(found, lambda r: (r["group"], r["quantity"])).items():
            title = group or (analysis.words.title if len(analyses) > 1 else "")
            if len(kinds) > 1:
                what = QUANTITIES[kind].words
                title = f"{title}: {what}" if title else capital(what)
            series = [
                Series(drawn.index(profile), [(start, 0, 0, 0), *risk_points(same)])
                for profile, same in alike(own, lambda row: row["profile"]).items()
            ]
            panels.append(Panel(title, series))
    since = f"from {stated(start)} {first.words.time_unit}".strip() if start else "over time"
    caption = (
        f"{_together(kinds, 'risk')}{_of_outcome(analyses)} {since}, with pointwise "
        f"{level(first.settings.confidence)} confidence bands{in_caption(analyses)}."
        f"{baseline_strata(analyses)} Straight lines join a grid of times."
    )
    hidden = {"more profile": len(profiles) - len(drawn), "more panel": len(panels) - MOST_PANELS}
    if omitted := [counted(many, what) for what, many in hidden.items() if many > 0]:
        caption += f" Not drawn: {listed(omitted)}, in each analysis's risk_curves.parquet."
    drawing = Curves(
        panels[:MOST_PANELS],
        legend=list(map(first.terms.label, drawn)),
        time=first.words.time,
        quantity="Risk" if len(kinds) > 1 else _together(kinds, "risk"),
    )
    return Picture("risks", "risk-curves", caption, drawing)
