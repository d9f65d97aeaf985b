"""Each spline's ratio against a reference value, as a curve and as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from casecohort_lib.errors import counted
from casecohort_lib.report.captions import adjustment, baseline_strata, in_caption
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import point_cell
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import Panel, RatioCurves, Series
from casecohort_lib.report.grids import Column, Key, alike, caution_words, side_by_side
from casecohort_lib.report.numbers import apart, level, p_value, stated
from casecohort_lib.report.parts import Cells, Part, Picture
from casecohort_lib.report.phrases import capital, parted
from casecohort_lib.report.sections.ratios import abbreviations
from casecohort_lib.report.wording import POOLS
from casecohort_lib.stats import round_numbers
from casecohort_lib.study.cautions import Caution, summarised

_EVERY = 7  # of a curve's points, for the table, if they hold no round numbers
_FEWEST_ROWS = 3


def splines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    parts: list[Part] = []
    for analysis in analyses:
        source = "pooled_curves" if analysis.is_pooled else "ratio_curves"
        for column, rows in alike(analysis.rows(source), lambda row: row["term"].name).items():
            parts += _spline(analysis, column, rows, source)
    return parts


def _spline(analysis: AnalysisContent, column: str, rows: Sequence[Row], source: str) -> list[Part]:
    """The figure and table of one column, with a curve for each period and method of pooling."""
    words = analysis.words
    curves: dict[str, list[Row]] = {}
    for row in rows:
        method = POOLS[row["method"]] if analysis.is_pooled else ""
        name = capital(parted(method, analysis.terms.period(row["term"].period)))
        curves.setdefault(name, []).append(row)
    for own in curves.values():
        own.sort(key=lambda row: row["value"])

    reference = rows[0]["reference"]
    grid = sorted({row["value"] for row in rows})
    log = _is_on_log_scale(analysis, column)
    round_values = round_numbers.inside(grid[0], grid[-1], log)
    is_round = len(round_values) >= _FEWEST_ROWS and set(round_values) <= set(grid)
    others = [value for value in grid if value != reference]
    chosen = round_values if is_round else [*others[::_EVERY], *others[-1:]]
    show = apart([*chosen, reference])
    is_stated = reference in analysis.settings.reference.values()
    against = stated(reference) if is_stated else show(reference)
    shown = {value: stated(value) if is_round else show(value) for value in chosen}
    shown[reference] = against

    caption = (
        f"{capital(words.ratio)} for {analysis.events.outcome} by {words.said(column)}, against "
        f"{against} {words.given(column).unit or ''}"
    ).strip()
    products = analysis.terms.with_column(column).values()
    if partners := dict.fromkeys(factor for own in products for factor in own):
        caption += (
            f", with {words.said(*partners)} at the reference level (or 0 after any centring)"
        )
    doubted = [row for row in rows if row["value"] in shown and row["value"] != reference]
    columns = [
        Column(analysis, [words.heading], _cells(own, shown, _cautions(doubted)), title=name)
        for name, own in curves.items()
    ]
    table = side_by_side(
        columns,
        caption=f"{caption}{in_caption([analysis])}.",
        labels=[words.with_unit(column)],
        source=source,
        notes=[abbreviations([analysis]), *adjustment(analysis, [column])],
        with_strata=True,
    )
    return [_figure(analysis, column, curves, caption), *table]


def _is_on_log_scale(analysis: AnalysisContent, column: str) -> bool:
    """Whether the column's first spline is one of its logarithm."""
    model = analysis.about.model
    for factor in model.own_factors.values() if model else ():
        if len(factor.suffixes) > 1 and factor.expression.columns == (column,):
            return factor.bends_a_logarithm
    return False


def _cautions(rows: Sequence[Row]) -> str:
    """The doubts about these points, each said once."""
    cautions = [row["caution"] for row in rows]
    if all(isinstance(each, Caution) for each in cautions):
        return summarised(cautions)
    return caution_words(map(str, cautions))


def _cells(rows: Sequence[Row], shown: Mapping[float, str], cautions: str) -> dict[Key, Cells]:
    """For the points whose values are `shown`. Those in doubt share the note `cautions`."""
    cells: dict[Key, Cells] = {}
    for row in rows:
        value = row["value"]
        if value not in shown:
            continue
        cell = point_cell(row, "log_ratio")
        if cell.caution:
            cell = replace(cell, caution=cautions)
        cells[shown[value], value] = ("Reference" if value == row["reference"] else cell,)
    return cells


def _figure(
    analysis: AnalysisContent, column: str, curves: Mapping[str, Sequence[Row]], caption: str
) -> Part:
    words = analysis.words
    drawn = list(curves)[: len(STYLES)]
    series = [
        Series(
            style,
            [(r["value"], r["estimate"], r["conf_low"], r["conf_high"]) for r in curves[name]],
            marked=[at for at, row in enumerate(curves[name]) if row["caution"]],
        )
        for style, name in enumerate(drawn)
    ]
    shares = [(row["value"], row["share"]) for row in curves[drawn[0]] if "share" in row]
    confidence = level(analysis.settings.confidence)
    caption += f", with a pointwise {confidence} confidence band{in_caption([analysis])}."
    caption = " ".join([caption + baseline_strata([analysis]), *adjustment(analysis, [column])])
    if shares:
        caption += " The bars show where the data lie."
    alone = [term for term, others in analysis.terms.with_column(column).items() if not others]
    if len(alone) == 1 and not analysis.is_pooled:
        tested = {"overall": "the whole term", "nonlinear": "non-linearity"}
        for row in analysis.rows("tests", test=tested, term=alone):
            caption += f" p for {tested[row['test']]}: {p_value(row['p_value'])}."
    if cautions := _cautions([row for rows in curves.values() for row in rows]):
        caption += f" Hollow points: {cautions}."
    if len(curves) > len(drawn):
        caption += f" Not drawn: {counted(len(curves) - len(drawn), 'more curve')}."
    log = _is_on_log_scale(analysis, column)
    axis = words.with_unit(column)
    drawing = RatioCurves(
        [Panel("", series, shares)],
        legend=drawn if len(drawn) > 1 else [],
        time=f"{axis}, log scale" if log else axis,
        quantity=f"{capital(words.ratio)} (log scale)",
        log=log,
    )
    return Picture("spline", f"spline-{analysis.settings.name}-{column}", caption, drawing)
