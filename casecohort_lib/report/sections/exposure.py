"""Exposure and response: the groups, contrasts, trends, subgroups, competing causes and tests."""

import math
from collections.abc import Sequence
from dataclasses import replace

from casecohort_lib.report import sizes
from casecohort_lib.report.captions import adjustment, baseline_strata, in_caption, shared_outcome
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import (
    Estimate,
    count_in,
    estimates_of,
    meanings,
    p_cell,
    ratio_quantities,
    without_bases,
)
from casecohort_lib.report.factors import function_of
from casecohort_lib.report.figures.forest import Entry
from casecohort_lib.report.grids import (
    ABREAST,
    Column,
    Key,
    abreast,
    alike,
    evenly,
    side_by_side,
    stacked,
    table_of,
)
from casecohort_lib.report.lines import wald_lines
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.numbers import apart, p_value
from casecohort_lib.report.parts import Cell, Cells, Part
from casecohort_lib.report.phrases import between, capital
from casecohort_lib.report.sections.ratios import (
    MOST_TERMS,
    abbreviations,
    forest,
    line_of,
    ratio_words,
    term_of,
    term_rows,
)
from casecohort_lib.report.terms import Named
from casecohort_lib.study.terms import Given, InSubgroup, Modified, OfCause

_WITH_A_TABLE_OF_THEIR_OWN = ("log_hr", "subgroup_log_hr", "competing_log_hr")


def contrasts(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Contrasts, trends, and any other kind of ratio that no table is made for."""
    quantities = [name for name in ratio_quantities() if name not in _WITH_A_TABLE_OF_THEIR_OWN]
    columns = []
    for analysis in (each for each in analyses if not each.is_pooled):
        rows: dict[Key, Cells] = {
            (Cell(ratio.label, _sides(analysis, ratio)),): (ratio.cell, ratio.p)
            for ratio in estimates_of(analysis, quantities)
        }
        columns.append(Column(analysis, [analysis.words.heading, "p"], rows))
    shown = [column.analysis for column in columns if column.rows]
    notes = [abbreviations(shown)]
    if any(each.rows("estimates", quantity=["trend_log_hr"]) for each in shown):
        notes.append("A trend is the slope over the groups' medians, per unit unless stated.")
    caption = "Contrasts and trends"
    if outcome := shared_outcome(shown):
        caption += f": {ratio_words(shown).lower()}s for {outcome}"
    return side_by_side(
        columns,
        caption=f"{caption}.",
        labels=["Comparison"],
        source="estimates",
        notes=notes,
        with_strata=True,
    )


def _sides(analysis: AnalysisContent, ratio: Estimate) -> str:
    """The values that a contrast compares."""
    if ratio.quantity.name != "log_contrast" or not isinstance(ratio.term, Given):
        return ""
    pair = analysis.settings.contrasts.get(ratio.term.name, ())
    return capital(expressions.contrast(analysis, pair)) if pair else ""


def subgroups(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The effect in each level of each modifier, as a table and a forest plot."""
    return [part for each in analyses if not each.is_pooled for part in _subgroups(each)]


def _subgroups(analysis: AnalysisContent) -> list[Part]:
    words = analysis.words
    found = estimates_of(analysis, ["subgroup_log_hr"])
    if not found:
        return []

    def subgroup(ratio: Estimate) -> InSubgroup:
        assert isinstance(ratio.term, InSubgroup)
        return ratio.term

    def effect(ratio: Estimate) -> Named:
        return analysis.terms[subgroup(ratio).effect]

    def level(ratio: Estimate) -> str:
        return words.level(subgroup(ratio).modifier, subgroup(ratio).level)

    def size_in_plot(ratio: Estimate, counted: sizes.Sizes) -> str:
        """Counts are over all periods, so they suit no single one."""
        return "" if effect(ratio).period else str(counted[subgroup(ratio).level])

    first = effect(found[0])
    several = len({effect(ratio).full for ratio in found}) > 1
    tests = {row["term"]: row for row in analysis.rows("tests", test=["interaction"])}
    rows: list[Cells] = []
    entries: list[Entry] = []
    counts_notes: dict[str, None] = {}
    for modifier, every in alike(found, lambda ratio: subgroup(ratio).modifier).items():
        test = tests.get(Modified(effect(every[0]).owner, modifier))
        heading = words.with_unit(modifier)
        rows.append((Cell(heading, role="heading"), "", "", "", "", "", p_cell(test)))
        counted = sizes.of_subgroups(analysis, modifier)
        counts_notes[counted.note] = None
        ratios = without_bases(every)
        for same in alike(every, lambda ratio: subgroup(ratio).level).values():
            start: Cells = (Cell(level(same[0]), role="level"),)
            size = counted[subgroup(same[0]).level]
            if len(without_bases(same)) != 1:  # the counts are of no single comparison or period
                rows.append((*start, "", *size, "", "", ""))
                start, size = ("",), sizes.Size()
            for ratio in without_bases(same):
                comparison = effect(ratio).full if several else ""
                rows.append((*start, comparison, *size, ratio.cell, ratio.p, ""))
        if test and (p := p_value(test["p_value"])):
            heading += f"; p for interaction {p}"
        for name, own in alike(ratios, lambda ratio: effect(ratio).full).items():
            lines = [
                line_of(ratio, name=level(ratio), size=size_in_plot(ratio, counted))
                for ratio in own
            ]
            entries.append(Entry(f"{name}. {heading}" if several else heading, lines))
    what = first.heading if several else first.full
    caption = f"{what}: {words.ratio}s for {analysis.events.outcome} in subgroups"
    remarks = [*adjustment(analysis, first.owner.factors), *counts_notes]
    notes = [abbreviations([analysis]), *remarks, *meanings(analysis)]
    if first.basis:
        notes.append("A spline's coefficients are in estimates.csv.")
    table = table_of(
        analysis,
        rows,
        caption=f"{caption}.",
        header=[
            "Subgroup",
            "Comparison",
            "Cases",
            "People",
            words.heading,
            "p",
            "p for interaction",
        ],
        labels=2,
        source="estimates",
        notes=notes,
        remarks=baseline_strata([analysis]),
    )
    return table + forest(
        entries[:MOST_TERMS],
        [analysis],
        found,
        name=f"subgroups-{analysis.settings.name}",
        caption=f"{caption}{in_caption([analysis])}.",
        short="subgroups",
        size_heading="Cases/people",
        notes=remarks,
    )


def causes(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The outcome's ratios beside those of each competing cause."""
    return [part for each in analyses if not each.is_pooled for part in _causes(each)]


def _causes(analysis: AnalysisContent) -> list[Part]:
    words = analysis.words
    by_cause: dict[str, list[Estimate]] = {}
    for ratio in estimates_of(analysis, ["competing_log_hr"]):
        assert isinstance(ratio.term, OfCause)
        own = replace(ratio, term=ratio.term.effect, named=analysis.terms.of_cause(ratio.term))
        by_cause.setdefault(ratio.term.cause, []).append(own)
    if not by_cause:
        return []

    of_events: Key = Cell("Events", role="heading"), None, None

    def column(cause: str, title: str, ratios: Sequence[Estimate]) -> Column:
        cells: dict[Key, Cells] = {of_events: (sizes.of_cause(analysis, cause).cases,)}
        cells |= {key: (row.ratio,) for key, row in term_rows(ratios).items()}
        return Column(analysis, [words.heading], cells, title)

    outcome = estimates_of(analysis, ["log_hr"])
    first = column("", capital(analysis.events.outcome), outcome)
    others = [
        column(cause, analysis.events.cause_name(cause), ratios)
        for cause, ratios in by_cause.items()
    ]
    last = []
    notes = [abbreviations([analysis]), "Events are unweighted counts of those in each model."]
    notes += meanings(analysis)
    if tests := {row["term"]: row["p_value"] for row in analysis.rows("tests", test=["outcomes"])}:
        tested = [replace(ratio, p_value=tests.get(ratio.term, math.nan)) for ratio in outcome]
        p_values: dict[Key, Cells] = {of_events: ("",)}
        p_values |= {key: (row.p,) for key, row in term_rows(tested).items()}
        last.append(Column(analysis, ["p for equal causes"], p_values, title=""))
        notes.append("The test compares the causes whose models have the same terms.")
    return [
        abreast(
            [first, *run, *last],
            caption=f"Cause-specific {words.ratio}s for {analysis.events.outcome} and its "
            f"competing causes{in_caption([analysis])}.",
            labels=["Characteristic"],
            source="estimates",
            notes=notes,
            most=2 * MOST_TERMS,
            together=[term_of],
            with_strata=True,
        )
        for run in evenly(others, ABREAST - 1)
    ]


def levels(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """People, cases and person-time in each level. There is a table for each unit of time."""
    parts: list[Part] = []
    for unit, same in alike(analyses, lambda each: each.words.time_unit or "time").items():
        header = ["Characteristic", "Range", "Median", "People", "Cases", f"Person-{unit}"]
        notes = ["People and cases are counts of those analysed."]
        if any(each.settings.selection.episodes or each.settings.terms.periods for each in same):
            notes.append("A person counts in each level that they were ever in.")
        if not all(each.words.matched or each.is_unsized for each in same):
            notes.append("Person-time is weighted to stand for the cohort.")
        parts += stacked(
            same,
            _level_rows,
            caption=f"People, cases and person-{unit} in each level.",
            header=header,
            labels=1,
            source="levels",
            notes=notes,
        )
    return parts


def _level_rows(analysis: AnalysisContent) -> list[Cells]:
    words = analysis.words
    rows: list[Cells] = []
    by_factor: dict[tuple[str, str], list[Row]] = alike(
        analysis.rows("levels"), lambda row: (row["group"], row["factor"])
    )
    for (group, factor), same in by_factor.items():
        is_period = analysis.settings.terms.periods is not None and factor == "period"
        heading = "Period" if is_period else words.with_unit(factor)
        heading = f"{group}: {heading}" if group else heading
        rows.append((Cell(heading, role="heading"), "", "", "", "", ""))
        show = apart(row["high"] for row in same)
        learned = function_of(factor) == "quantiles"  # a stated range is the level's name
        for number, row in enumerate(same, 1):
            if is_period:
                name = capital(analysis.terms.period(number))
            else:
                name = words.level(factor, row["level"])
            rows.append(
                (
                    Cell(name, role="level"),
                    between(show(row["low"]), show(row["high"])) if learned else "",
                    show(row["median"]),
                    count_in(row, "subjects"),
                    count_in(row, "cases"),
                    count_in(row, "person_time"),
                )
            )
    return rows


def tests(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Every row of the table `tests`."""

    def rows(analysis: AnalysisContent) -> list[Cells]:
        return [
            (line.group, line.term, capital(line.hypothesis), line.statistic, line.df, line.p)
            for line in wald_lines(analysis)
        ]

    return stacked(
        analyses,
        rows,
        caption="Wald tests.",
        header=["Group", "Term", "Hypothesis", "Statistic", "df", "p"],
        labels=3,
        source="tests",
        notes=["df: degrees of freedom."],
    )
