"""What was observed with no model, and how the model compares with it."""

from collections.abc import Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report.captions import baseline_strata, in_caption
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import Estimate, estimates_of, point_cell, quantities_in
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import (
    MOST_PANELS,
    Incidence,
    ObservedAgainstPredicted,
    Panel,
    Series,
)
from casecohort_lib.report.gate.rows import interval_of
from casecohort_lib.report.grids import alike, table_of
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.numbers import count, level, percent
from casecohort_lib.report.parts import Cells, Part, Picture
from casecohort_lib.report.phrases import capital, parted
from casecohort_lib.report.sections.plain import plain_tables, when
from casecohort_lib.report.sections.risks import risk_points
from casecohort_lib.stats.round_numbers import is_round_step
from casecohort_lib.study.terms import Judged

OPTIMISM = "These are from the data that the model was fitted to, and so are optimistic."
_AT_RISK_EVERY = (10, 25)  # of a curve's points, by preference


def incidence(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Rates beside observed risks, their curves, and any other quantity of this section."""
    parts = [part for each in analyses for part in (*_rates(each), *_curves(each))]
    shown = ("incidence_rate", "observed_risk")
    others = [name for name in quantities_in("observed") if name not in shown]
    return parts + plain_tables(analyses, others)


def _estimator(analysis: AnalysisContent) -> str:
    name = "Aalen–Johansen" if analysis.settings.further.competing else "Kaplan–Meier"
    return f"weighted {name}" if analysis.settings.sampling.is_sampled else name


def _rates(analysis: AnalysisContent) -> list[Part]:
    words = analysis.words
    rates = estimates_of(analysis, ["incidence_rate"])
    if not rates:
        return []
    risks = {
        (risk.group, risk.term, risk.interval): risk.cell
        for risk in estimates_of(analysis, ["observed_risk"])
    }
    rows: list[Cells] = []
    for rate in rates:
        risk = risks.get((rate.group, rate.term, rate.interval), "")
        rows.append((rate.group, rate.label, when(analysis, rate.interval), rate.cell, risk))
    numbers = [f"{capital(rates[0].what)} ({words.interval})", f"Observed risk ({words.interval})"]
    return table_of(
        analysis,
        rows,
        caption=f"Incidence of {analysis.events.outcome}.",
        header=["Group", "Level", "Interval", *numbers],
        labels=3,
        source="estimates",
        notes=[f"Risks are {_estimator(analysis)} estimates."],
    )


def _at_risk_every(times: Sequence[float]) -> int:
    """How many points lie between ticks. Numbers at risk are known at a curve's own times alone."""
    for every in _AT_RISK_EVERY:
        if len(times) > every and is_round_step(times[every] - times[0]):
            return every
    return _AT_RISK_EVERY[0]


def _curves(analysis: AnalysisContent) -> list[Part]:
    """A figure for each grouping in each group, with a curve for each level."""
    words = analysis.words
    parts: list[Part] = []
    found = alike(analysis.rows("incidence_curves"), lambda row: (row["factor"], row["group"]))
    for (factor, group), rows in list(found.items())[:MOST_PANELS]:
        curves = list(alike(rows, lambda row: row["term"]).values())
        drawn = curves[: len(STYLES)]
        every = _at_risk_every([row["end"] for row in drawn[0]])
        series = [
            Series(
                style,
                risk_points(own),
                counts=[(row["end"], count(row["at_risk"])) for row in own[::every]],
            )
            for style, own in enumerate(drawn)
        ]
        whose = (f", in {group}" if group else "") + in_caption([analysis])
        caption = (
            f"Observed risk of {analysis.events.outcome} by {words.said(factor)} "
            f"({_estimator(analysis)}), with pointwise {level(analysis.settings.confidence)} "
            f"confidence bands{whose}. Straight lines join a grid of times."
        )
        if analysis.settings.sampling.is_sampled:
            caption += " Numbers at risk are weighted."
        if len(curves) > len(drawn):
            caption += f" Not drawn: {counted(len(curves) - len(drawn), 'more level')}."
        if len(found) > MOST_PANELS:
            caption += f" Not drawn: {counted(len(found) - MOST_PANELS, 'more figure')}."
        drawing = Incidence(
            [Panel(words.with_unit(factor), series)],
            legend=[words.level(factor, own[0]["level"]) for own in drawn],
            time=words.time,
            quantity="Observed risk",
        )
        name = f"incidence-{analysis.settings.name}-{factor}"
        parts.append(Picture("incidence", name, caption, drawing))
    return parts


def performance(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The quantities of the section 'performance', and observed against predicted risks."""
    return [part for each in analyses for part in (*_discrimination(each), *_tenths(each))]


def _judged(analysis: AnalysisContent, estimate: Estimate) -> str:
    """Whose performance it is. A comparator's formula is in the labels' words."""
    wanted = analysis.settings.further.performance
    if estimate.term == Judged("against") and wanted and wanted.against and wanted.against.formula:
        return f"Comparator, with {expressions.formula(analysis, wanted.against.formula)}"
    return estimate.label


def _discrimination(analysis: AnalysisContent) -> list[Part]:
    rows: list[Cells] = []
    for each in estimates_of(analysis, quantities_in("performance")):
        interval = when(analysis, each.interval)
        rows.append(
            (each.group, capital(each.what), _judged(analysis, each), interval, each.cell, each.p)
        )
    notes = [OPTIMISM]
    if analysis.rows("estimates", quantity=["c_index_gain"]):
        notes.append(
            "The gain has no p-value: between nested models it is not normal when the added terms "
            "have no effect."
        )
    return table_of(
        analysis,
        rows,
        caption=f"Discrimination of the model for {analysis.events.outcome}.",
        remarks=baseline_strata([analysis]),
        header=["Group", "Measure", "Of", "Interval", f"Estimate ({analysis.words.interval})", "p"],
        labels=4,
        source="estimates",
        notes=notes,
    )


def _tenths(analysis: AnalysisContent) -> list[Part]:
    found = analysis.rows("risk_tenths")
    drawn = analysis.rows("risk_tenths", withheld=[False])
    if not found:
        return []
    rows: list[Cells] = [
        (
            row["group"],
            when(analysis, interval_of(row)),
            str(row["tenth"]),
            count(row["people"]),
            percent(row["predicted"]),
            point_cell(row, "percent"),
        )
        for row in found
    ]
    kind = "absolute" if analysis.settings.further.competing else "pure"
    caption = (
        f"Calibration: observed against predicted {kind} risk of {analysis.events.outcome}, by "
        "tenth of predicted risk"
    )
    notes = [f"Observed risks are {_estimator(analysis)} estimates. Equal risks stay together."]
    if analysis.settings.sampling.is_sampled:
        notes.append("People are weighted.")
    observed = f"Observed ({analysis.words.interval})"
    table = table_of(
        analysis,
        rows,
        caption=f"{caption}.",
        header=["Group", "Interval", "Tenth", "People", "Predicted", observed],
        labels=3,
        source="risk_tenths",
        notes=[*notes, OPTIMISM],
    )
    return [*table, _tenths_figure(analysis, drawn, caption)] if drawn else table


def _tenths_figure(analysis: AnalysisContent, rows: Sequence[Row], caption: str) -> Part:
    panels = []
    for (group, interval), own in alike(rows, lambda r: (r["group"], interval_of(r))).items():
        points = [(r["predicted"], r["estimate"], r["conf_low"], r["conf_high"]) for r in own]
        panels.append(Panel(parted(group, analysis.words.span(*interval)), [Series(0, points)]))
    caption += f", with confidence intervals{in_caption([analysis])}."
    caption += " On the dashed line they are equal."
    if len(panels) > MOST_PANELS:
        caption += f" Not drawn: {counted(len(panels) - MOST_PANELS, 'more panel')}."
    drawing = ObservedAgainstPredicted(
        panels[:MOST_PANELS], legend=[], time="Predicted risk", quantity="Observed risk"
    )
    return Picture("calibration", f"calibration-{analysis.settings.name}", caption, drawing)
