"""Each model's hazard or odds ratios as a journal prints them, side by side, and their forests."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from casecohort_lib.errors import counted
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.report.captions import baseline_strata, columns_in, in_caption, shared_outcome
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import (
    Estimate,
    count_in,
    estimates_of,
    meanings,
    p_cell,
    without_bases,
)
from casecohort_lib.report.figures.forest import Entry, Forest, Line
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
    notes_on,
)
from casecohort_lib.report.numbers import count
from casecohort_lib.report.parts import Cell, Cells, Grid, Part, Picture
from casecohort_lib.report.phrases import capital, joined, parted
from casecohort_lib.study.quantity_table import TESTS
from casecohort_lib.study.terms import Term, WholeTerm

MOST_TERMS = 120


class RatioRow(NamedTuple):
    """The cells of one row in a table of ratios."""

    cases: str = ""
    ratio: Cell | str = ""
    p: Cell | str = ""


def ratio_words(analyses: Sequence[AnalysisContent]) -> str:
    """'Hazard ratio', 'Odds ratio', or both."""
    kinds = dict.fromkeys(each.words.ratio_of for each in analyses)
    return capital(f"{joined(kinds) or 'hazard'} ratio")


def ratio_heading(analyses: Sequence[AnalysisContent]) -> str:
    """'HR (95% CI)', or as much of that as the analyses share."""
    headings = {each.words.heading for each in analyses}
    shorts = " or ".join(dict.fromkeys(each.words.short for each in analyses))
    return headings.pop() if len(headings) == 1 else f"{shorts} (CI)"


def abbreviations(analyses: Sequence[AnalysisContent]) -> str:
    """The note that explains that heading."""
    kinds = dict.fromkeys(f"{each.words.short}: {each.words.ratio}." for each in analyses)
    return " ".join([*kinds, "CI: confidence interval."])


def line_of(ratio: Estimate, style: int = 0, name: str = "", size: str = "") -> Line:
    """A log ratio as a line of a forest plot."""
    return Line(
        ratio.value, ratio.low, ratio.high, style, name, caution=bool(ratio.caution), size=size
    )


def forest(
    entries: Sequence[Entry],
    analyses: Sequence[AnalysisContent],
    drawn: Sequence[Estimate],
    *,
    name: str,
    caption: str,
    short: str = "forest",
    legend: Sequence[str] = (),
    size_heading: str = "",
    notes: Sequence[str] = (),
) -> list[Part]:
    """A forest plot, over as many pages as it takes.

    The caption gains the baseline strata, then the `notes`, and the cautions of `drawn`.
    """
    if not entries:
        return []
    drawing = Forest(entries, legend, ratio_heading(analyses), ratio_words(analyses), size_heading)
    sentences = [
        caption + baseline_strata(analyses),
        abbreviations(analyses),
        *notes,
        *notes_on(analyses, meanings),
        caution_note(str(each.caution) for each in drawn),
    ]
    caption = " ".join(filter(None, sentences))
    return [Picture(short, name, caption, page) for page in drawing.pages()]


def model_ratios(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """Models of one outcome stand side by side, and so do those with an outcome to themselves.

    Those with periods have other rows, and so tables of their own.
    """
    single = [each for each in analyses if not each.is_pooled and each.rows("coefficients")]
    models = Counter(each.events.outcome for each in single)

    def kind(analysis: AnalysisContent) -> Key:
        words = analysis.words
        periods = analysis.settings.terms.periods
        cuts = tuple(periods.cuts) if periods else None
        outcome = analysis.events.outcome if models[analysis.events.outcome] > 1 else None
        return words.ratio, cuts, outcome

    parts: list[Part] = []
    for same in alike(single, kind).values():
        # With several outcomes, each needs room for its own column of cases.
        several = len({each.events.outcome for each in same}) > 1
        parts += [_table(run) for run in evenly(same, ABREAST - 1 if several else ABREAST)]
        parts += [part for run in evenly(same, len(STYLES)) for part in _forest(run)]
    return parts


def _caption(analyses: Sequence[AnalysisContent]) -> str:
    caption = f"{ratio_words(analyses)}s"
    if outcome := shared_outcome(analyses):
        caption += f" for {outcome}"
    if analyses[0].settings.terms.periods:
        caption += " in each period"
    return caption


def _in_any_period(ratio: Estimate) -> Coefficient:
    assert isinstance(ratio.term, Coefficient)
    return ratio.term.in_any_period


def term_rows(
    ratios: Sequence[Estimate], levels: Sequence[Row] = (), tests: Sequence[Row] = ()
) -> dict[Key, RatioRow]:
    """One model's ratios under each term's heading, with the cases of `levels` and the `tests`.

    A key is the row's first cell, its term and heading, and what else tells it from the others.
    """
    cases = {(WholeTerm((row["factor"],)), row["level"]): count_in(row, "cases") for row in levels}
    tested = {(row["test"], row["term"]): row for row in tests}
    by_term = alike(ratios, lambda each: (each.named.owner, each.named.heading))
    found: dict[Key, RatioRow] = {}
    for (owner, heading), same in by_term.items():
        first = same[0].named
        top = Cell(heading, role="heading"), owner, heading
        if len(same) == 1 and not (first.row or first.period or first.basis):
            found[top] = RatioRow(ratio=same[0].cell, p=same[0].p)
            continue
        overall = p_cell(tested.get(("overall", owner)))
        found[top] = RatioRow(ratio="Spline" if first.basis else "", p=overall)
        for text, which, cells in _beneath(same, cases, tested):
            found[Cell(text, role="level"), owner, heading, which] = cells
    return found


def term_of(key: Key) -> Key:
    """What a heading and its rows share, among the keys of `term_rows`."""
    return key[1:3]


def _columns_of(key: Key) -> Key:
    """What terms of the same columns share, such as `log(x)` and another model's `cut(x, [1])`."""
    owner = key[1]
    assert isinstance(owner, WholeTerm)
    return columns_in(owner.factors) or term_of(key)


def _beneath(
    ratios: Sequence[Estimate],
    cases: Mapping[tuple[WholeTerm, str], str],
    tests: Mapping[tuple[str, Term], Row],
) -> Iterator[tuple[str, Hashable, RatioRow]]:
    """A term's rows: their text, what tells them apart, and their cells."""
    first = ratios[0].named

    def cases_in(level: str) -> str:
        """A level's cases are counted over all periods, so they suit no single one."""
        return "" if first.period else cases.get((first.owner, level), "")

    if first.reference:
        level, text = first.reference
        yield text, level, RatioRow(cases_in(level), "Reference")
    if not first.basis:
        for coefficient, same in alike(ratios, _in_any_period).items():
            for ratio in same:
                named = ratio.named
                text = parted(named.row, named.period) if named.row else capital(named.period)
                cells = RatioRow(cases_in(named.level), ratio.cell, ratio.p)
                yield text, named.level or ratio.label, cells
            if test := tests.get(("periods", coefficient)):
                yield "p for equal periods", coefficient, RatioRow(p=p_cell(test))
    for kind in TESTS.values():
        if kind.beneath and (test := tests.get((kind.name, first.owner))):
            yield kind.beneath, kind.name, RatioRow(p=p_cell(test))


def _table(analyses: Sequence[AnalysisContent]) -> Grid:
    found = [
        term_rows(estimates_of(each, ["log_hr"]), each.rows("levels"), each.rows("tests"))
        for each in analyses
    ]
    cases = {key: row.cases for rows in found for key, row in rows.items()}
    same_cases = all(row.cases == cases[key] for rows in found for key, row in rows.items())
    same_people = len(alike(analyses, _whose_cases)) == 1
    shared = len(found) > 1 and same_cases and same_people
    columns = []
    if shared:
        counts: dict[Key, Cells] = {key: (number,) for key, number in cases.items()}
        columns.append(Column(analyses[0], ["Cases"], counts, title=""))
    for analysis, rows in zip(analyses, found, strict=True):
        if shared:
            own: dict[Key, Cells] = {key: (row.ratio, row.p) for key, row in rows.items()}
            columns.append(Column(analysis, [analysis.words.heading, "p"], own))
        else:
            columns.append(Column(analysis, ["Cases", analysis.words.heading, "p"], rows, main=1))
    notes = [abbreviations(analyses), *notes_on(analyses, _size), *notes_on(analyses, meanings)]
    if any(each.rows("tests", test=["overall"]) for each in analyses):
        notes.append("A p-value beside a heading is for the whole term, with any interactions.")
    return abreast(
        columns,
        caption=f"{_caption(analyses)}.",
        labels=["Characteristic"],
        source="estimates",
        notes=notes,
        most=2 * MOST_TERMS,
        together=[term_of, _columns_of],
        with_strata=True,
    )


def _whose_cases(analysis: AnalysisContent) -> Key:
    """What analyses must share to have the same cases."""
    settings = analysis.settings
    cases = [count(row["cases"]) for row in analysis.rows("flow")[-1:]]
    return settings.source, repr(settings.outcome), settings.selection.subset, *cases


def _size(analysis: AnalysisContent) -> Iterator[str]:
    for last in analysis.rows("flow")[-1:]:
        people = "members of matched sets" if analysis.words.matched else "people"
        yield f"{count(last['cases'])} cases among the {count(last['subjects'])} {people} analysed."


def _forest(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """A term's periods stand under its name, each with a line for every analysis."""
    columns = [
        alike(
            without_bases(estimates_of(each, ["log_hr"])),
            lambda ratio: (ratio.named.base, ratio.named.owner, _in_any_period(ratio)),
        )
        for each in analyses
    ]
    keys, hidden = first_keys(columns, MOST_TERMS)
    entries = []
    drawn = []
    for key in chain(*alike(keys, _columns_of).values()):
        own = [column.get(key, []) for column in columns]
        lines = []
        for period in range(max(map(len, own))):
            for style, ratios in enumerate(own):
                if period < len(ratios):
                    ratio = ratios[period]
                    lines.append(line_of(ratio, style, capital(ratio.named.period)))
                    drawn.append(ratio)
        entries.append(Entry(str(key[0]), lines))
    caption = f"{_caption(analyses)}, with confidence intervals{in_caption(analyses)}."
    if hidden:
        caption += f" Not drawn: {counted(hidden, 'more term')}."
    name = f"{ratio_words(analyses)}s"
    if analyses[0].settings.terms.periods:
        name += "-by-period"
    return forest(entries, analyses, drawn, name=name, caption=caption, legend=_legend(analyses))


def _legend(analyses: Sequence[AnalysisContent]) -> list[str]:
    if len(analyses) == 1:
        return []
    if len({each.words.interval for each in analyses}) == 1:
        return [each.words.title for each in analyses]
    return [f"{each.words.title} ({each.words.interval})" for each in analyses]
