"""What was observed with no model, and how the model compares with it."""

from collections.abc import Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report import estimates
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import CONCORDANCE, measure_cell, measure_label, with_interval
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import MOST_PANELS, Calibration, Incidence, Panel, Series
from casecohort_lib.report.grids import alike, stacked
from casecohort_lib.report.numbers import count, level, percent
from casecohort_lib.report.parts import Cells, Part, Picture
from casecohort_lib.report.sections.risks import risk_points, when
from casecohort_lib.report.wording import capital

OPTIMISM = "A model that is judged on the data that it was fitted to looks too good."
_AT_RISK_EVERY = 10  # of a curve's points


def incidence(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for each in analyses for part in (*_rates(each), *_curves(each))]


def _estimator(analysis: AnalysisContent) -> str:
    name = "Aalen–Johansen" if analysis.settings.further.competing else "Kaplan–Meier"
    return f"weighted {name}" if analysis.settings.sampling.is_sampled else name


def _rates(analysis: AnalysisContent) -> list[Part]:
    def key(row: Row) -> tuple[object, ...]:
        return row["group"], row["term"], row["start"], row["end"]

    words, rates = analysis.words, analysis.rows("estimates", quantity=["incidence_rate"])
    risks = {key(row): row for row in analysis.rows("estimates", quantity=["observed_risk"])}
    power, unit = estimates.rate_unit(analysis, rates)
    rows: list[Cells] = [
        (
            *(row["group"], measure_label(analysis, row), when(analysis, row)),
            estimates.rate_cell(row, power),
            measure_cell(risks[key(row)]) if key(row) in risks else "",
        )
        for row in rates
    ]
    header = ["Group", "Level", "Interval", f"Rate {unit} ({words.interval})"]
    header.append(f"Observed risk ({words.interval})")
    caption, note = f"Incidence of {words.outcome}.", f"Risks are {_estimator(analysis)} estimates."
    return stacked(caption, header, 3, [analysis], "estimates", lambda _: rows, [note])


def _curves(analysis: AnalysisContent) -> list[Part]:
    words, parts = analysis.words, list[Part]()
    found = alike(analysis.rows("incidence_curves"), lambda row: (row["factor"], row["group"]))
    for (factor, group), rows in list(found.items())[:MOST_PANELS]:
        curves = list(alike(rows, lambda row: row["term"]).values())
        drawn = curves[: len(STYLES)]
        series = [
            Series(
                style,
                risk_points(own),
                counts=[(r["end"], count(r["at_risk"])) for r in own[::_AT_RISK_EVERY]],
            )
            for style, own in enumerate(drawn)
        ]
        caption = (
            f"Observed risk of {words.outcome} by {words.said(factor)} ({_estimator(analysis)}), "
            f"with pointwise {level(analysis.settings.confidence)} confidence bands: "
            f"{words.title}{f', {group}' * bool(group)}. Straight lines join a grid of times."
        )
        caption += " Numbers at risk are weighted." * analysis.settings.sampling.is_sampled
        hidden = {"more level": len(curves) - len(drawn), "more figure": len(found) - MOST_PANELS}
        for what, many in hidden.items():
            caption += f" Not drawn: {counted(many, what)}." * (many > 0)
        legend = [words.level(factor, own[0]["level"]) for own in drawn]
        drawing = Incidence(
            [Panel(words.with_unit(factor), series)], legend, words.time, "Observed risk"
        )
        name = f"incidence-{analysis.settings.name}-{factor}"
        parts.append(Picture("incidence", name, caption, drawing))
    return parts


def performance(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for each in analyses for part in (*_concordance(each), *_tenths(each))]


def _concordance(analysis: AnalysisContent) -> list[Part]:
    rows: list[Cells] = [
        (
            *(row["group"], capital(CONCORDANCE[row["quantity"]]), measure_label(analysis, row)),
            *(when(analysis, row), measure_cell(row)),
        )
        for row in analysis.rows("estimates", quantity=CONCORDANCE)
    ]
    header = ["Group", "Measure", "Of", "Interval", f"Estimate ({analysis.words.interval})"]
    notes = [OPTIMISM]
    if analysis.rows("estimates", quantity=["c_index_gain"]):
        notes.append(
            "The gain has no p-value: between nested models it is not normal when the added terms "
            "have no effect, so test those terms themselves."
        )
    return stacked("Discrimination.", header, 4, [analysis], "estimates", lambda _: rows, notes)


def _tenths(analysis: AnalysisContent) -> list[Part]:
    words, found = analysis.words, analysis.rows("risk_tenths")
    if not found:
        return []
    rows: list[Cells] = [
        (
            *(row["group"], when(analysis, row), row["tenth"], count(row["people"])),
            *(percent(row["predicted"]), with_interval(row, percent)),
        )
        for row in found
    ]
    header = ["Group", "Interval", "Tenth", "People", "Predicted", f"Observed ({words.interval})"]
    kind = "absolute" if analysis.settings.further.competing else "pure"
    caption = f"Calibration: observed against predicted {kind} risk, in tenths of the predicted"
    notes = [f"Observed risks are {_estimator(analysis)} estimates. Equal risks stay together."]
    notes += ["People are weighted."] * analysis.settings.sampling.is_sampled + [OPTIMISM]
    table = stacked(f"{caption}.", header, 3, [analysis], "risk_tenths", lambda _: rows, notes)
    panels = [
        Panel(
            ", ".join(filter(None, [group, words.span(start, end)])),
            [
                Series(
                    0, [(r["predicted"], r["estimate"], r["conf_low"], r["conf_high"]) for r in own]
                )
            ],
        )
        for (group, start, end), own in alike(
            found, lambda r: (r["group"], r["start"], r["end"])
        ).items()
    ]
    caption += f", with confidence intervals: {words.title}. On the dashed line they are equal."
    if len(panels) > MOST_PANELS:
        caption += f" Not drawn: {counted(len(panels) - MOST_PANELS, 'more panel')}."
    drawing = Calibration(panels[:MOST_PANELS], [], "Predicted risk", "Observed risk")
    return [
        *table,
        Picture("calibration", f"calibration-{analysis.settings.name}", caption, drawing),
    ]
