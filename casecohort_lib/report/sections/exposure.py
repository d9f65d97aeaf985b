"""Exposure and response: the groups, contrasts, trends, subgroups, competing causes and tests."""

import math
from collections.abc import Sequence

from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import TESTS, log_ratios, meanings, p_cell, ratio_cells
from casecohort_lib.report.figures.forest import Term
from casecohort_lib.report.grids import (
    ABREAST,
    Column,
    Key,
    abreast,
    alike,
    evenly,
    side_by_side,
    stacked,
)
from casecohort_lib.report.numbers import apart, count, fixed, p_value
from casecohort_lib.report.parts import Cell, Cells, Part
from casecohort_lib.report.sections.ratios import (
    MOST_TERMS,
    abbreviations,
    forest,
    line_of,
    ratio_words,
    term_of,
    term_rows,
)
from casecohort_lib.report.sections.sampling import is_unsized
from casecohort_lib.report.wording import between, capital


def contrasts(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns = []
    for analysis in (each for each in analyses if not each.is_pooled):
        rows: dict[Key, Cells] = {
            (Cell(row["label"], _compared(analysis, row)),): ratio_cells(row)
            for row in log_ratios(analysis, ["log_contrast", "trend_log_hr"])
        }
        columns.append(Column(analysis, [analysis.words.heading, "p"], rows))
    shown = [column.analysis for column in columns if column.rows]
    notes = [abbreviations(shown)]
    if any(each.rows("estimates", quantity=["trend_log_hr"]) for each in shown):
        notes.append("A trend is the slope over the groups' medians, per unit unless stated.")
    return side_by_side("Contrasts and trends.", ["Comparison"], columns, "estimates", notes)


def _compared(analysis: AnalysisContent, row: Row) -> str:
    pair = analysis.settings.contrasts.get(row["term"].partition(":period[")[0], ())
    return " against ".join(
        map(analysis.words.values, pair if row["quantity"] == "log_contrast" else ())
    )


def subgroups(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for each in analyses if not each.is_pooled for part in _subgroups(each)]


def _subgroups(analysis: AnalysisContent) -> list[Part]:
    words, found = analysis.words, log_ratios(analysis, ["subgroup_log_hr"])
    if not found:
        return []
    tests = {r["term"]: r for r in analysis.rows("tests", test=["interaction"])}
    split = [(*analysis.terms.subgroup(row["term"]), row) for row in found]
    effects = list(dict.fromkeys(effect.full for effect, *_ in split))
    rows: list[Cells] = []
    terms: list[Term] = []
    for (modifier,), same in alike(split, lambda each: (each[1],)).items():
        test = tests.get(f"{same[0][0].owner} | {modifier}")
        rows.append((Cell(words.with_unit(modifier), role="heading"), "", "", "", p_cell(test)))
        same = [each for each in same if not each[0].basis]
        several = len(effects) > 1
        rows += [
            (
                Cell(words.level(modifier, level), role="level"),
                effect.full * several,
                *ratio_cells(row),
                "",
            )
            for effect, _, level, row in same
        ]
        p = p_value(test["p_value"]) if test else ""
        label = words.with_unit(modifier) + f" (p for interaction {p})" * bool(p)
        for name, own in alike(same, lambda each: each[0].full).items():
            lines = [line_of(row, 0, words.level(modifier, level)) for _, _, level, row in own]
            terms.append(Term(f"{name}; " * several + label, lines))
    what = effects[0] if len(effects) == 1 else split[0][0].heading
    caption = f"{what}: {words.ratio}s for {words.outcome} in subgroups."
    header = ["Subgroup", "Comparison", words.heading, "p", "p for interaction"]
    notes = [abbreviations([analysis]), *meanings(analysis)]
    notes += ["A spline's coefficients are in estimates.csv."] * split[0][0].basis
    table = stacked(caption, header, 2, [analysis], "estimates", lambda _: rows, notes)
    name, caption = f"subgroups-{analysis.settings.name}", f"{caption[:-1]}: {words.title}."
    return table + forest("subgroups", name, caption, terms[:MOST_TERMS], [analysis], found)


def causes(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for each in analyses if not each.is_pooled for part in _causes(each)]


def _causes(analysis: AnalysisContent) -> list[Part]:
    words, terms = analysis.words, analysis.terms
    found: dict[str, list[Row]] = {}
    for row in log_ratios(analysis, ["competing_log_hr"]):
        cause, named = terms.cause(row["term"])
        own = {**row, "named": named, "label": named.full, "term": row["term"][len(cause) + 1 :]}
        found.setdefault(cause, []).append(own)
    if not found:
        return []
    outcome = log_ratios(analysis, ["log_hr"])

    def column(title: str, rows: Sequence[Row], at: int = 1, header: str = words.heading) -> Column:
        cells = {key: (each[at],) for key, each in term_rows(analysis, rows, own=False).items()}
        return Column(analysis, [header], cells, title)

    tests = {row["term"]: row for row in analysis.rows("tests", test=["outcomes"])}
    p_values = [
        {**r, "p_value": tests.get(r["term"], {}).get("p_value", math.nan)} for r in outcome
    ]
    last = [column("", p_values, 2, "p for equal causes")] * bool(tests)
    caption = f"Cause-specific {ratio_words([analysis]).lower()}s: {words.title}."
    notes = [abbreviations([analysis]), *meanings(analysis)]
    notes += ["The test compares the causes whose models have the same terms."] * bool(tests)
    first = column(capital(words.outcome), outcome)
    return [
        abreast(
            caption,
            ["Characteristic"],
            [first, *run, *last],
            "estimates",
            notes,
            2 * MOST_TERMS,
            term_of,
        )
        for run in evenly([column(words.own(c), rows) for c, rows in found.items()], ABREAST - 1)
    ]


def levels(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """By the unit of time, which the header names."""

    def cells(analysis: AnalysisContent) -> list[Cells]:
        words, periods, rows = analysis.words, analysis.settings.terms.periods, list[Cells]()
        for (group, factor), same in alike(
            analysis.rows("levels"), lambda r: (r["group"], r["factor"])
        ).items():
            is_period = periods is not None and factor == "period"
            heading = Cell("Period" if is_period else words.with_unit(factor), role="heading")
            rows.append((group, heading, *[""] * 5))
            show = apart(row["high"] for row in same)
            for at, row in enumerate(same):
                name = words.level(factor, row["level"])
                name = capital(words.period(periods.cuts, at)) if periods and is_period else name
                learned = factor.startswith("quantiles(")  # a stated range is the level's name
                rows.append(
                    (
                        *("", Cell(name, role="level")),
                        between(show(row["low"]), show(row["high"])) * learned,
                        *(show(row["median"]), count(row["subjects"]), count(row["cases"])),
                        fixed(row["person_time"], 0),
                    )
                )
        return rows

    parts: list[Part] = []
    for unit, same in alike(analyses, lambda each: each.words.time_unit or "time").items():
        header = ["Group", "Characteristic", "Range", "Median", "People", "Cases", f"Person-{unit}"]
        notes = ["People and cases are counts of those analysed."]
        if not all(each.words.matched or is_unsized(each) for each in same):
            notes.append("Person-time is weighted to stand for the cohort.")
        parts += stacked("People and cases in each level.", header, 2, same, "levels", cells, notes)
    return parts


def tests(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                *(row["group"], analysis.terms.test(row["test"], row["term"])),
                *(capital(TESTS[row["test"]]), fixed(row["statistic"], 2) or "no test"),
                *(count(row["df"]), p_cell(row)),
            )
            for row in analysis.rows("tests")
        ]

    header = ["Group", "Term", "Hypothesis", "Statistic", "df", "p"]
    return stacked("Wald tests.", header, 3, analyses, "tests", cells, ["df: degrees of freedom."])
