"""What was observed with no model, and how the model compares with it."""

from collections.abc import Sequence

from casecohort_lib.errors import counted, listed
from casecohort_lib.limits import FEWEST
from casecohort_lib.report.captions import baseline_strata, in_caption
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import (
    Estimate,
    count_in,
    estimates_of,
    point_cell,
    quantities_in,
)
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import (
    MOST_PANELS,
    Incidence,
    ObservedAgainstPredicted,
    Panel,
    Series,
)
from casecohort_lib.report.gate.rows import Interval, interval_of
from casecohort_lib.report.grids import alike, table_of
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.numbers import count, level, percent
from casecohort_lib.report.parts import Cell, Cells, Part, Picture
from casecohort_lib.report.phrases import capital, parted
from casecohort_lib.report.sections.plain import plain_tables, when
from casecohort_lib.report.sections.risks import risk_points
from casecohort_lib.stats import round_numbers
from casecohort_lib.study.terms import InLevel, Judged

_MOST_TICKS = 8
OPTIMISM = "These are from the data that the model was fitted to, and so are optimistic."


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
    events = {
        (row["group"], InLevel(row["factor"], row["level"]), interval_of(row)): row
        for row in analysis.rows("group_sizes", of=["grouping"])
    }
    only = _only_interval(analysis, [rate.interval for rate in rates])

    def level_of(rate: Estimate) -> InLevel:
        assert isinstance(rate.term, InLevel)
        return rate.term

    rows: list[Cells] = []
    for (group, factor), same in alike(rates, lambda r: (r.group, level_of(r).factor)).items():
        heading = f"{group}: {words.with_unit(factor)}" if group else words.with_unit(factor)
        rows.append((Cell(heading, role="heading"), "", "", "", ""))
        for rate in same:
            key = group, level_of(rate), rate.interval
            rows.append(
                (
                    Cell(analysis.terms.in_level(level_of(rate)), role="level"),
                    "" if only else when(analysis, rate.interval),
                    count_in(events[key], "events") if key in events else "",
                    rate.cell,
                    risks.get(key, ""),
                )
            )
    numbers = [f"{capital(rates[0].what)} ({words.interval})", f"Observed risk ({words.interval})"]
    notes = [f"Risks are {_estimator(analysis)} estimates."]
    if analysis.settings.sampling.is_sampled:
        notes.insert(0, "Cases are unweighted counts of those analysed, and rates are weighted.")
    return table_of(
        analysis,
        rows,
        caption=f"Incidence of {analysis.events.outcome}{only}.",
        header=["Characteristic", "Interval", "Cases", *numbers],
        labels=2,
        source="estimates",
        notes=notes,
    )


def _only_interval(analysis: AnalysisContent, intervals: Sequence[Interval]) -> str:
    """For a caption, the interval of a table that has just one, which then needs no column."""
    if len(set(intervals)) > 1:
        return ""
    cell = when(analysis, intervals[0])
    if cell.detail:  # the time scale must be named too
        return ""
    return f" from {cell.text}" if analysis.words.time_unit else f" from time {cell.text}"


def _ticks(times: Sequence[float]) -> list[float]:
    """The round ones among a curve's times, since numbers at risk are known at those alone."""
    round_times = round_numbers.inside(times[0], times[-1], log=False)
    step = 2 if len(round_times) > _MOST_TICKS else 1
    first = round_times.index(0) % step if 0 in round_times else 0
    wanted = round_times[first::step]
    near = 1e-9 * (times[-1] - times[0])
    return [time for time in times if any(abs(time - at) <= near for at in wanted)]


def _gaps(analysis: AnalysisContent, curves: Sequence[Sequence[Row]], last: float) -> str:
    """Sentences, each after a space, on the curves of one figure that are withheld or end early."""
    first = curves[0][0]
    rates = analysis.rows("estimates", quantity=["incidence_rate"], group=[first["group"]])
    levels = dict.fromkeys(row["term"] for row in rates if row["term"].factor == first["factor"])
    shown = {own[0]["term"] for own in curves}
    text = ""
    if absent := [analysis.terms.in_level(term) for term in levels if term not in shown]:
        text += f" Withheld, to protect a group of fewer than {FEWEST} people: {listed(absent)}."
    if any(own[-1]["end"] < last for own in curves):
        who = "sampled people" if analysis.settings.sampling.is_sampled else "people"
        text += f" A curve ends where fewer than {FEWEST} {who} remain at risk."
    return text


def _curves(analysis: AnalysisContent) -> list[Part]:
    """A figure for each grouping in each group, with a curve for each level."""
    words = analysis.words
    parts: list[Part] = []
    last = max((end for _, end in analysis.settings.risk.intervals), default=0)
    found = alike(analysis.rows("incidence_curves"), lambda row: (row["factor"], row["group"]))
    for (factor, group), rows in list(found.items())[:MOST_PANELS]:
        curves = list(alike(rows, lambda row: row["term"]).values())
        drawn = curves[: len(STYLES)]
        times = sorted({row["end"] for row in rows})
        ticks = _ticks([*times, last] if times[-1] < last else times) or times[:1]
        series = [
            Series(
                style,
                risk_points(own),
                counts=[(row["end"], count(row["at_risk"])) for row in own if row["end"] in ticks],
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
        caption += _gaps(analysis, curves, last)
        if len(curves) > len(drawn):
            caption += f" Not drawn: {counted(len(curves) - len(drawn), 'more level')}."
        if len(found) > MOST_PANELS:
            caption += f" Not drawn: {counted(len(found) - MOST_PANELS, 'more figure')}."
        drawing = Incidence(
            [Panel(words.with_unit(factor), series)],
            legend=[analysis.terms.in_level(own[0]["term"]) for own in drawn],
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
    only = _only_interval(analysis, list(map(interval_of, found)))
    rows: list[Cells] = [
        (
            row["group"],
            "" if only else when(analysis, interval_of(row)),
            str(row["tenth"]),
            count(row["people"]),
            percent(row["predicted"]),
            point_cell(row, "percent"),
        )
        for row in found
    ]
    kind = "absolute" if analysis.settings.further.competing else "pure"
    caption = (
        f"Calibration: observed against predicted {kind} risk of {analysis.events.outcome}{only}, "
        "by tenth of predicted risk"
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
