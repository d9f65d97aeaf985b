"""The model's risks: pure and absolute, for profiles or standardised, compared, and over time."""

from collections.abc import Sequence

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import COMPARISONS, RISKS, measure_cell, measure_label
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import MOST_PANELS, Curves, Panel, Series
from casecohort_lib.report.grids import ABSENT, Column, Key, alike, evenly, names, side_by_side
from casecohort_lib.report.numbers import level, p_value, stated
from casecohort_lib.report.parts import Cell, Cells, Part, Picture, Prose
from casecohort_lib.report.wording import capital, joined

_LONGEST_PROFILE = 200
_MOST_FIGURES = 10
_MEANINGS = {
    "pure_risk": "Pure risk: the probability of the event inside the interval, for someone free "
    "of it at the start, if no competing event, such as death from another cause, could intervene.",
    "absolute_risk": "Absolute risk: that probability when the competing events can come first.",
}


def risks(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [*_risks(analyses), *_comparisons(analyses), *_curves(analyses)]


def when(analysis: AnalysisContent, row: Row) -> Cell:
    """With the time scale, unless the unit says enough."""
    words, outcome = analysis.words, analysis.settings.outcome
    plain = words.time == "Time" or (words.time_unit and not (outcome.entry or outcome.origin))
    return Cell(words.span(row["start"], row["end"]), "" if plain else words.time)


def _profile(analysis: AnalysisContent, name: str) -> str:
    risk = analysis.settings.risk
    if "risk" in analysis.differing:
        return "as the site defined it"
    if name not in risk.standardize:
        return analysis.words.values(risk.profiles.get(name, {}))
    values = analysis.words.values(risk.standardize[name])
    selection = analysis.settings.selection
    whom = "group" if selection.by else "subset" if selection.subset else "cohort"
    return f"standardised to the {whom}, {f'all with {values}' if values else 'as it is'}"


def _risks(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def column(analysis: AnalysisContent, kinds: Sequence[str]) -> Column:
        rows: dict[Key, Cells] = {}
        found = analysis.rows("estimates", quantity=RISKS)
        for key, same in alike(
            found, lambda r: (r["group"], r["term"], r["start"], r["end"])
        ).items():
            # Analyses may give one name to different profiles, which then get a row each.
            values = _profile(analysis, key[1])
            cut = values[:_LONGEST_PROFILE] + "…" * (len(values) > _LONGEST_PROFILE)
            name = Cell(analysis.words.own(key[1]), cut)
            cells = {row["quantity"]: measure_cell(row) for row in same}
            rows[key[0], name, when(analysis, same[0]), values, *key] = tuple(
                cells.get(kind, ABSENT) for kind in kinds
            )
        return Column(
            analysis, [f"{capital(RISKS[k])} ({analysis.words.interval})" for k in kinds], rows
        )

    parts: list[Part] = []
    for kinds, same in alike(analyses, _kinds).items():
        outcomes = {each.words.outcome for each in same}
        caption = capital(joined(RISKS[kind].split()[0] for kind in kinds)) + " risks"
        caption += f" of {outcomes.pop()}." if len(outcomes) == 1 else "."
        columns, notes = [column(each, kinds) for each in same], [_MEANINGS[kind] for kind in kinds]
        labels, across = ["Group", "Profile", "Interval"], 4 // len(kinds)
        parts += side_by_side(caption, labels, columns, "estimates", notes, across=across)
    return parts


def _kinds(analysis: AnalysisContent) -> tuple[str, ...]:
    found = {row["quantity"] for row in analysis.rows("estimates", quantity=RISKS)}
    return tuple(kind for kind in RISKS if kind in found)


def _comparisons(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def column(analysis: AnalysisContent) -> Column:
        rows: dict[Key, Cells] = {}
        for row in analysis.rows("estimates", quantity=COMPARISONS):
            key = row["group"], measure_label(analysis, row), when(analysis, row)
            sides = [_profile(analysis, name) for name in row["term"].split(" vs ")]
            measure = capital(COMPARISONS[row["quantity"]])
            rows[*key, measure, *sides] = measure_cell(row), p_value(row["p_value"])
        return Column(analysis, [f"Estimate ({analysis.words.interval})", "p"], rows)

    labels, parts = ["Group", "Comparison", "Interval", "Measure"], list[Part]()
    note = "A difference is in percentage points. The Methods say when these can be read as causal."
    for kind, same in alike(analyses, lambda each: ("pure_risk", *_kinds(each))[-1]).items():
        caption, columns = f"Comparisons of {RISKS[kind]}s.", list(map(column, same))
        parts += side_by_side(caption, labels, columns, "estimates", [note], across=2)
    return parts


def _curves(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def comparable(analysis: AnalysisContent) -> Key:
        rows, settings = analysis.rows("risk_curves"), analysis.settings
        if not rows:
            return ()
        profiles = dict.fromkeys(row["profile"] for row in rows)
        return (
            tuple((name, _profile(analysis, name)) for name in profiles),
            *(rows[0]["start"], analysis.words.time, settings.confidence, _kinds(analysis)),
            settings.selection.by and settings.name,
        )

    runs = [
        run
        for same in alike(analyses, comparable).values()
        for run in evenly(same, MOST_PANELS // max(len(_kinds(same[0])), 1))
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


def risk_points(rows: Sequence[Row]) -> list[tuple[float, float, float, float]]:
    """Before the first event there is no band."""
    return [
        (r["end"], r["estimate"], *((r["conf_low"], r["conf_high"]) if r["estimate"] else (0, 0)))
        for r in rows
    ]


def _figure(analyses: Sequence[AnalysisContent]) -> Part:
    first, rows = analyses[0], analyses[0].rows("risk_curves")
    profiles, start = list(dict.fromkeys(row["profile"] for row in rows)), rows[0]["start"]
    drawn, both = profiles[: len(STYLES)], len(_kinds(first)) > 1
    panels = []
    for analysis in analyses:
        found = analysis.rows("risk_curves", profile=drawn)
        for (group, kind), own in alike(found, lambda r: (r["group"], r.get("quantity"))).items():
            title = group or analysis.words.title * bool(analyses[1:])
            if both:
                title = f"{title}: {RISKS[kind]}" if title else capital(RISKS[kind])
            series = [
                Series(drawn.index(name), [(start, 0, 0, 0), *risk_points(same)])
                for name, same in alike(own, lambda row: row["profile"]).items()
            ]
            panels.append(Panel(title, series))
    since = f"{stated(start)} {first.words.time_unit}".strip()
    caption = (
        f"{'Pure and absolute' if both else 'Pure'} risk from {since}, with "
        f"pointwise {level(first.settings.confidence)} confidence bands: {names(analyses)}. "
        "Straight lines join a grid of times."
    )
    hidden = {"more profile": len(profiles) - len(drawn), "more panel": len(panels) - MOST_PANELS}
    if omitted := [counted(many, what) for what, many in hidden.items() if many > 0]:
        caption += f" Not drawn: {listed(omitted)}, in each analysis's risk_curves.parquet."
    legend, quantity = list(map(first.words.own, drawn)), "Risk" if both else "Pure risk"
    drawing = Curves(panels[:MOST_PANELS], legend, first.words.time, quantity)
    return Picture("risks", "risk-curves", caption, drawing)
