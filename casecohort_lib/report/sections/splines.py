"""Each spline's ratio against a reference value, as a curve and as a table."""

from collections.abc import Mapping, Sequence

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import ratio_cell
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import Panel, RatioCurves, Series
from casecohort_lib.report.grids import Column, Key, alike, caution_note, side_by_side
from casecohort_lib.report.numbers import apart, level, p_value, stated
from casecohort_lib.report.parts import Cells, Part, Picture
from casecohort_lib.report.sections.ratios import abbreviations
from casecohort_lib.report.wording import capital

POOLS = {"fixed": "Fixed effect", "random": "Random effects"}
_EVERY = 7  # of a curve's points, for the table


def splines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [part for analysis in analyses for part in _splines(analysis)]


def _splines(analysis: AnalysisContent) -> list[Part]:
    table = "pooled_curves" if analysis.is_pooled else "ratio_curves"
    parts: list[Part] = []
    for column, rows in alike(
        analysis.rows(table), lambda r: analysis.terms.curve(r["term"])[0]
    ).items():

        def name(row: Row) -> tuple[str]:
            period = analysis.terms.curve(row["term"])[1]
            return (capital(", ".join(filter(None, [POOLS.get(row.get("method", "")), period]))),)

        curves = {
            key[0]: sorted(own, key=lambda r: r["value"]) for key, own in alike(rows, name).items()
        }
        words, reference = analysis.words, rows[0]["reference"]
        grid = sorted({row["value"] for row in rows} - {reference})
        chosen = {*grid[::_EVERY], *grid[-1:]}
        show = apart([*chosen, reference])
        against = (stated if reference in analysis.settings.reference.values() else show)(reference)
        shown = {value: show(value) for value in chosen} | {reference: against}
        caption = (
            f"{capital(words.ratio)} for {words.outcome} by {words.said(column)}, against "
            f"{against} {words.given(column).unit or ''}"
        ).strip()
        if others := {c: None for own in analysis.terms.with_column(column).values() for c in own}:
            caption += (
                f", with {words.said(*others)} at the reference level (or 0 after any centring)"
            )
        parts.append(_figure(analysis, column, curves, caption))
        columns = [
            Column(analysis, [words.heading], _cells(own, shown), title or None)
            for title, own in curves.items()
        ]
        notes = [abbreviations([analysis])]
        parts += side_by_side(f"{caption}.", [words.with_unit(column)], columns, table, notes)
    return parts


def _cells(rows: Sequence[Row], shown: Mapping[float, str]) -> dict[Key, Cells]:
    return {
        (shown[row["value"]], row["value"]): (
            "Reference" if row["value"] == row["reference"] else ratio_cell(row),
        )
        for row in rows
        if row["value"] in shown
    }


def _figure(
    analysis: AnalysisContent, column: str, curves: dict[str, list[Row]], caption: str
) -> Part:
    words, drawn = analysis.words, list(curves)[: len(STYLES)]
    series = [
        Series(
            style,
            [(r["value"], r["estimate"], r["conf_low"], r["conf_high"]) for r in curves[name]],
        )
        for style, name in enumerate(drawn)
    ]
    shares = [(row["value"], row["share"]) for row in curves[drawn[0]] if "share" in row]
    confidence = level(analysis.settings.confidence)
    caption += f", with a pointwise {confidence} confidence band: {words.title}."
    caption += " The bars show where the data lie." * bool(shares)
    alone = [term for term, others in analysis.terms.with_column(column).items() if not others]
    for row in () if analysis.is_pooled else analysis.rows("tests", test=["overall", "nonlinear"]):
        if [row["term"]] == alone:
            what = "the whole term" if row["test"] == "overall" else "non-linearity"
            caption += f" p for {what}: {p_value(row['p_value'])}."
    if marked := [row["caution"] for rows in curves.values() for row in rows if row["caution"]]:
        caption += f" Hollow points: {caution_note(marked).removeprefix('† Caution: ')}"
        series = [
            Series(
                each.style,
                each.points,
                marked=[at for at, row in enumerate(curves[name]) if row["caution"]],
            )
            for each, name in zip(series, drawn, strict=True)
        ]
    if len(curves) > len(drawn):
        caption += f" Not drawn: {counted(len(curves) - len(drawn), 'more curve')}."
    drawing = RatioCurves(
        [Panel("", series, shares)],
        drawn * (len(drawn) > 1),
        words.with_unit(column),
        f"{capital(words.ratio)} (log scale)",
    )
    return Picture("spline", f"spline-{analysis.settings.name}-{column}", caption, drawing)
