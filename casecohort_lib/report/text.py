"""An analysis as plain text, for the console and for printing a Result."""

from collections.abc import Callable, Sequence

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.report import estimates
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import MEASURES, TESTS, measure_label, ratio_cell
from casecohort_lib.report.findings import findings, label_warnings
from casecohort_lib.report.grids import caution_note
from casecohort_lib.report.numbers import count, level, p_value, percent, significant, small_p
from casecohort_lib.report.parts import Cell

_MOST_ROWS = 60
_TOP_MARKERS = 10


def study_text(analyses: Sequence[AnalysisContent]) -> str:
    unused = "\n".join(f"warning: {message}" for message in label_warnings(analyses))
    return "\n\n\n".join(filter(None, [*map(_text, analyses), unused])) + "\n"


def analysis_text(content: AnalysisContent) -> str:
    return study_text([content]).removesuffix("\n")


def _text(content: AnalysisContent) -> str:
    settings, tables, title = content.settings, content.tables, content.words.title
    title += f" ({settings.name})" * (title != settings.name)
    parts = [[title, "=" * len(title)], _counts(content)]
    if settings.sampling.is_sampled and "strata" in tables:
        parts.append([design_text(tables["strata"], settings)])
    parts.append([f"warning: {message}" for message in content.warnings])
    limits = f"{level(settings.confidence)} interval"
    if content.is_scan:
        parts.append(_scan(content, limits))
    else:
        parts += [_ratios(content, limits), _tests(content), *_measures(content, limits)]
        parts.append(_pools(content, limits))
    parts.append([f"note: {message}" for message in findings(content)])
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def design_text(strata: pd.DataFrame, settings: Settings) -> str:
    """What the design implies, for a reader to hold against what they know of their study."""

    def span(values: "pd.Series[float]", shown: Callable[[float], str]) -> str:
        ends = dict.fromkeys(shown(end) for end in (values.min(), values.max()) if end == end)
        return " to ".join(ends) or "1"

    if not strata["cohort"].any():
        return (
            "The file holds the sample alone, from a cohort of unknown size. Variances are robust "
            "ones, and any quantiles and Table 1 are of the subcohort's members, unweighted."
        )
    # The groups of `by` may each be a domain of the same strata.
    own = strata.drop_duplicates(["stratum", "cohort", "cases", "subcohort", "subcohort_cases"])
    personal = settings.sampling.nested or settings.sampling.weights_column
    return (
        f"Sampling fraction {span(strata['sampling_fraction'], percent)}; "
        f"{'mean ' * bool(personal)}weights "
        f"{span(strata['weight'], significant)}; these imply a cohort of "
        f"{count(own['cohort'].sum())}."
    )


def _apart(cell: Cell) -> list[Cell | str]:
    return [cell.text, Cell(cell.detail[1:-1], caution=cell.caution)]


def _counts(content: AnalysisContent) -> list[str]:
    drawn = content.settings.sampling.subcohort is not None
    names = ["subjects", "subcohort", "cases", "subcohort_cases"]
    rows, last = [], None
    for row in content.rows("flow"):
        counts = (count(row[name]) if drawn or "cohort" not in name else "" for name in names)
        numbers = [row["group"], *counts]
        if numbers != last:  # a step that excludes nobody needs no line
            rows.append([numbers[0], row["step"], *numbers[1:]])
        last = numbers
    return _table(["group", "sample", "subjects", "subcohort", "cases", "both"], rows, 2)


def _ratios(content: AnalysisContent, limits: str) -> list[str]:
    found = estimates.log_ratios(content)
    rows = [
        [row["group"], row["label"], *_apart(ratio_cell(row)), p_value(row["p_value"])]
        for row in found
        if not row["named"].basis
    ]
    lines = _table(["group", "term", content.words.ratio, limits, "p"], rows, 2)
    splines = dict.fromkeys(row["named"].heading for row in found if row["named"].basis)
    lines += [f"{name} is a spline: see the report, or the table of estimates." for name in splines]
    return [*lines, *estimates.meanings(content)]


def _tests(content: AnalysisContent) -> list[str]:
    rows = [
        [
            r["group"],
            content.terms.test(r["test"], r["term"]),
            TESTS[r["test"]],
            estimates.p_cell(r),
        ]
        for r in content.rows("tests")
    ]
    return _table(["group", "term", "hypothesis", "p"], rows, 3)


def _measures(content: AnalysisContent, limits: str) -> list[list[str]]:
    def table(rows: Sequence[Row], what: str, cell: Callable[[Row], Cell]) -> list[str]:
        lines = [
            [
                r["group"],
                measure_label(content, r),
                f"({r['start']:g}, {r['end']:g}] {content.words.time_unit}".strip(),
                *_apart(cell(r)),
            ]
            for r in rows
        ]
        return _table(["group", "for", "time", what, limits], lines, 3)

    rates = content.rows("estimates", quantity=["incidence_rate"])
    power, unit = estimates.rate_unit(content, rates)
    return [
        *(
            table(content.rows("estimates", quantity=[quantity]), what, estimates.measure_cell)
            for quantity, what in MEASURES.items()
        ),
        table(rates, f"rate {unit}", lambda row: estimates.rate_cell(row, power)),
    ]


def _pools(content: AnalysisContent, limits: str) -> list[str]:
    rows = [
        [
            *(row["label"], row["method"], *_apart(ratio_cell(row)), p_value(row["p_value"])),
            *(percent(row["i2"] / 100, 0), count(row["groups"])),
        ]
        for row in estimates.pooled_ratios(content)
        if not row["named"].basis
    ]
    header = ["pooled term", "method", content.words.ratio, limits, "p", "I2", "groups"]
    return _table(header, rows, 2)


def _scan(content: AnalysisContent, limits: str) -> list[str]:
    fitted = estimates.strongest(content)
    rows = [
        [row["label"], *_apart(ratio_cell(row)), small_p(row["p_value"]), small_p(row["q_value"])]
        for row in fitted[:_TOP_MARKERS]
    ]
    found = len({row["exposure"] for row in fitted if row["q_value"] < 0.05})
    markers = len({row["exposure"] for row in (*fitted, *content.rows("scan"))})
    pooled = ", pooled with random effects" * content.is_pooled
    ratio = content.words.ratio + " per SD" * content.settings.per_sd
    return [
        f"{found:,} of {markers:,} markers have q < 0.05{pooled}. The strongest:",
        *_table(["term", ratio, limits, "p", "q"], rows, 1),
    ]


def _table(header: Sequence[str], rows: Sequence[Sequence[Cell | str]], labels: int) -> list[str]:
    """The first `labels` columns are text, and the rest numbers. An empty column is left out."""
    if not rows:
        return []
    cells = [list(map(Cell.of, row)) for row in rows[:_MOST_ROWS]]
    shown = [header, *([c.text + " †" * bool(c.caution) for c in row] for row in cells)]
    used = [at for at in range(len(header)) if any(row[at] for row in shown[1:])]
    widths = {at: max(len(row[at]) for row in shown) for at in used}
    lines = [
        "  ".join(row[at].ljust(w) if at < labels else row[at].rjust(w) for at, w in widths.items())
        for row in shown
    ]
    if len(rows) > _MOST_ROWS:
        lines.append(f"... and {len(rows) - _MOST_ROWS:,} more rows")
    lines.append(caution_note(cell.caution for row in cells for cell in row))
    return [line.rstrip() for line in lines if line]
