"""Each model's hazard or odds ratios as a journal prints them, side by side, and their forests."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import log_ratios, meanings, p_cell, ratio_cells
from casecohort_lib.report.figures.forest import Forest, Line, Term
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.grids import (
    ABREAST,
    Column,
    Key,
    abreast,
    alike,
    caution_note,
    evenly,
    first_keys,
    names,
    notes_on,
)
from casecohort_lib.report.numbers import count
from casecohort_lib.report.parts import Cell, Cells, Grid, Part, pictures
from casecohort_lib.report.wording import capital, joined

MOST_TERMS = 120
_BENEATH = {"trend": "p for trend", "nonlinear": "p for non-linearity"}


def ratio_words(analyses: Sequence[AnalysisContent]) -> str:
    """'Hazard ratio', 'Odds ratio', or both."""
    kinds = dict.fromkeys(each.words.ratio.split()[0] for each in analyses)
    return capital(f"{joined(kinds) or 'hazard'} ratio")


def ratio_heading(analyses: Sequence[AnalysisContent]) -> str:
    headings = {each.words.heading for each in analyses}
    shorts = " or ".join(dict.fromkeys(each.words.short for each in analyses))
    return headings.pop() if len(headings) == 1 else f"{shorts} (CI)"


def abbreviations(analyses: Sequence[AnalysisContent]) -> str:
    kinds = dict.fromkeys(f"{each.words.short}: {each.words.ratio}." for each in analyses)
    return " ".join([*kinds, "CI: confidence interval."])


def line_of(row: Row, style: int = 0, name: str = "") -> Line:
    limits = row["conf_low"], row["conf_high"]
    return Line(row["estimate"], *limits, style, name, caution=bool(row["caution"]))


def forest(
    short: str,
    name: str,
    caption: str,
    terms: Sequence[Term],
    analyses: Sequence[AnalysisContent],
    rows: Sequence[Row],
    legend: Sequence[str] = (),
) -> list[Part]:
    """`rows` are those drawn, for their cautions."""
    if not terms:
        return []
    drawing = Forest(terms, legend, ratio_heading(analyses), ratio_words(analyses))
    notes = [*notes_on(analyses, meanings), caution_note(row["caution"] for row in rows)]
    caption = " ".join([caption, *notes]).strip()
    return pictures(short, name, caption, drawing.pages())


def model_ratios(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Models of one outcome stand side by side, and so do those with an outcome to themselves.
    Those with periods have other rows, and so tables of their own."""
    single = [each for each in analyses if not each.is_pooled and each.rows("coefficients")]
    models = Counter(each.words.outcome for each in single)

    def kind(analysis: AnalysisContent) -> Key:
        words, periods = analysis.words, analysis.settings.terms.periods
        return (
            words.ratio,
            periods and tuple(periods.cuts),
            models[words.outcome] > 1 and words.outcome,
        )

    parts: list[Part] = []
    for same in alike(single, kind).values():
        several = len({each.words.outcome for each in same}) > 1  # each then has its own cases
        parts += [_table(run) for run in evenly(same, ABREAST - several)]
        parts += [part for run in evenly(same, len(STYLES)) for part in _forest(run)]
    return parts


def _caption(analyses: Sequence[AnalysisContent]) -> str:
    outcomes = {each.words.outcome for each in analyses}
    of = f" for {outcomes.pop()}" if len(outcomes) == 1 else ""
    return f"{ratio_words(analyses)}s{of}" + " in each period" * bool(
        analyses[0].settings.terms.periods
    )


def term_rows(analysis: AnalysisContent, rows: Sequence[Row], own: bool = True) -> dict[Key, Cells]:
    """Cases, the ratio and p, under each term's heading. Counts and tests are those of the
    analysis's `own` model."""
    cases = {(r["factor"], r["level"]): count(r["cases"]) for r in analysis.rows("levels") if own}
    tests = {(r["test"], r["term"]): r for r in analysis.rows("tests") if own}
    found: dict[Key, Cells] = {}
    for (owner, heading), same in alike(
        rows, lambda r: (r["named"].owner, r["named"].heading)
    ).items():
        first, top = same[0]["named"], Cell(heading, role="heading")
        if len(same) == 1 and not (first.row or first.period or first.basis):
            found[top, owner] = ("", *ratio_cells(same[0]))
            continue
        found[top, owner] = ("", "spline" * first.basis, p_cell(tests.get(("overall", owner))))
        for text, which, cells in _beneath(same, cases, tests):
            found[Cell(text, role="level"), owner, heading, which] = cells
    return found


def _beneath(
    rows: Sequence[Row], cases: Mapping[tuple[str, str], str], tests: Mapping[tuple[str, str], Row]
) -> Iterator[tuple[str, str, Cells]]:
    """A term's rows: their text, what tells them apart, and their cells."""
    first = rows[0]["named"]
    counts = {} if first.period else cases  # those of a level are over all periods
    if first.reference:
        level, text = first.reference
        yield text, level, (counts.get((first.owner, level), ""), "Reference", "")
    for stem, same in alike(rows, lambda row: row["term"].partition(":period[")[0]).items():
        for row in () if first.basis else same:
            named = row["named"]
            text = f"{named.row}, {named.period}" if named.row else capital(named.period)
            cells = (counts.get((first.owner, named.level), ""), *ratio_cells(row))
            yield text.removesuffix(", "), named.level or row["label"], cells
        if not first.basis and (test := tests.get(("periods", stem))):
            yield "p for equal periods", stem, ("", "", p_cell(test))
    for kind, text in _BENEATH.items():
        if test := tests.get((kind, first.owner)):
            yield text, kind, ("", "", p_cell(test))


def term_of(key: Key) -> Key:
    """What a heading and its rows share."""
    return key[1], Cell.of(key[0]).text if len(key) == 2 else key[2]  # type: ignore[arg-type]


def _table(analyses: Sequence[AnalysisContent]) -> Grid:
    found = [term_rows(each, log_ratios(each, ["log_hr"])) for each in analyses]
    cases = {key: cells[:1] for rows in found for key, cells in rows.items()}
    shared = len(found) > 1 and all(c[:1] == cases[k] for rows in found for k, c in rows.items())
    columns = [Column(analyses[0], ["Cases"], cases, "")] * shared + [
        Column(
            analysis,
            ["Cases", analysis.words.heading, "p"][shared:],
            {key: cells[shared:] for key, cells in rows.items()},
        )
        for analysis, rows in zip(analyses, found, strict=True)
    ]
    notes = [abbreviations(analyses), *notes_on(analyses, _size), *notes_on(analyses, meanings)]
    if any(each.rows("tests", test=["overall"]) for each in analyses):
        notes.append("A p-value beside a heading is for the whole term, with any interactions.")
    return abreast(
        f"{_caption(analyses)}.",
        ["Characteristic"],
        columns,
        "estimates",
        notes,
        2 * MOST_TERMS,
        term_of,
    )


def _size(analysis: AnalysisContent) -> Iterator[str]:
    for last in analysis.rows("flow")[-1:]:
        people = "members of matched sets" if analysis.words.matched else "people"
        yield f"{count(last['cases'])} cases among the {count(last['subjects'])} {people} analysed."


def _forest(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """A term's periods stand under its name."""
    columns = [
        alike(
            (row for row in log_ratios(each, ["log_hr"]) if not row["named"].basis),
            lambda row: (row["named"].base, row["term"].partition(":period[")[0]),
        )
        for each in analyses
    ]
    keys, hidden = first_keys(columns, MOST_TERMS)
    terms, drawn = [], []
    for key in keys:
        own = [
            (at, style, row)
            for style, rows in enumerate(columns)
            for at, row in enumerate(rows.get(key, ()))
        ]
        own.sort(key=lambda each: each[:2])
        lines = [line_of(row, style, capital(row["named"].period)) for _, style, row in own]
        terms.append(Term(key[0], lines))
        drawn += [row for *_, row in own]
    mixed = len({each.words.interval for each in analyses}) > 1
    legend = [each.words.title + f" ({each.words.interval})" * mixed for each in analyses]
    caption = f"{_caption(analyses)}, with confidence intervals: {names(analyses)}."
    if hidden:
        caption += f" Not drawn: {counted(hidden, 'more term')}."
    name = f"{ratio_words(analyses)}s" + "-by-period" * bool(analyses[0].settings.terms.periods)
    return forest("forest", name, caption, terms, analyses, drawn, legend * (len(legend) > 1))
