"""An analysis as plain text, for the console and for printing a Result.

This only lays out the records of `estimates.py` and `lines.py`, as the report's sections do.
"""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import (
    Estimate,
    Pool,
    estimates_of,
    meanings,
    other_quantities,
    pools_of,
    ratio_quantities,
    without_bases,
)
from casecohort_lib.report.findings import findings
from casecohort_lib.report.grids import caution_note
from casecohort_lib.report.label_checks import label_warnings
from casecohort_lib.report.lines import DISCOVERY_RATE, flow_lines, scan_summary, wald_lines
from casecohort_lib.report.numbers import count, level, percent, significant
from casecohort_lib.report.parts import Cell, Cells
from casecohort_lib.study.quantity_table import QUANTITIES

_MOST_ROWS = 60
_TOP_MARKERS = 10


def study_text(analyses: Sequence[AnalysisContent]) -> str:
    """The text of summary.txt."""
    unused = "\n".join(f"warning: {message}" for message in label_warnings(analyses))
    return "\n\n\n".join(filter(None, [*map(_text, analyses), unused])) + "\n"


def analysis_text(content: AnalysisContent) -> str:
    """The same for one analysis."""
    return study_text([content]).removesuffix("\n")


def _text(content: AnalysisContent) -> str:
    settings = content.settings
    title = content.words.title
    if title != settings.name:
        title += f" ({settings.name})"
    blocks = [[title, "=" * len(title)], _counts(content)]
    if settings.sampling.is_sampled and "strata" in content.tables:
        blocks.append([design_text(content.tables["strata"], settings)])
    blocks.append([f"warning: {message}" for message in content.warnings])
    if content.is_scan:
        blocks.append(_scan(content))
    else:
        others = [name for name in other_quantities() if QUANTITIES[name].section != "baseline"]
        blocks += [_ratios(content), _tests(content)]
        blocks += [_quantity(content, name) for name in others]
        blocks.append(_pooled_ratios(content))
        blocks += [_pooled_quantity(content, name) for name in others]
    blocks.append([f"note: {message}" for message in findings(content)])
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def design_text(strata: pd.DataFrame, settings: Settings) -> str:
    """What the design implies, for a reader to hold against what they know of their study."""

    def span(values: "pd.Series[float]", show: Callable[[float], str]) -> str:
        ends = (end for end in (values.min(), values.max()) if not math.isnan(end))
        return " to ".join(dict.fromkeys(map(show, ends))) or "1"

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
        f"{'mean weights' if personal else 'weights'} {span(strata['weight'], significant)}; "
        f"these imply a cohort of {count(own['cohort'].sum())}."
    )


def _limits(content: AnalysisContent) -> str:
    return f"{level(content.settings.confidence)} interval"


def _numbers(estimate: Estimate) -> Cells:
    """The estimate and its interval, in a column each."""
    printed = estimate.printed
    return printed.value, Cell(printed.limits, caution=printed.caution)


def _time(content: AnalysisContent, estimate: Estimate) -> str:
    if estimate.interval is None:
        return ""
    start, end = estimate.interval
    return f"({start:g}, {end:g}] {content.words.time_unit}".strip()


def _counts(content: AnalysisContent) -> list[str]:
    rows: list[Cells] = []
    last = None
    for line in flow_lines(content):
        counts = (line.subjects, line.subcohort, line.cases, line.subcohort_cases)
        if (line.group, counts) != last:  # a step that excludes nobody needs no line
            rows.append((line.group, str(line.step), *counts))
        last = line.group, counts
    return _table(["group", "sample", "subjects", "subcohort", "cases", "both"], rows, labels=2)


def _ratios(content: AnalysisContent) -> list[str]:
    found = estimates_of(content, ratio_quantities())
    rows = [(each.group, each.label, *_numbers(each), each.p) for each in without_bases(found)]
    lines = _table(["group", "term", content.words.ratio, _limits(content), "p"], rows, labels=2)
    splines = dict.fromkeys(each.named.heading for each in found if each.named.basis)
    lines += [f"{name} is a spline: see the report, or the table of estimates." for name in splines]
    return [*lines, *meanings(content)]


def _tests(content: AnalysisContent) -> list[str]:
    rows = [(line.group, line.term, line.hypothesis, line.p) for line in wald_lines(content)]
    return _table(["group", "term", "hypothesis", "p"], rows, labels=3)


def _quantity(content: AnalysisContent, name: str) -> list[str]:
    """The table of one quantity. The p-values of comparisons are left to the report."""
    found = estimates_of(content, [name])
    if not found:
        return []
    with_p = QUANTITIES[name].section != "comparisons"
    rows = [
        (each.group, each.label, _time(content, each), *_numbers(each), each.p if with_p else "")
        for each in found
    ]
    return _table(["group", "for", "time", found[0].what, _limits(content), "p"], rows, labels=3)


def _pooled_ratios(content: AnalysisContent) -> list[str]:
    pools = pools_of(content, ratio_quantities())
    rows = [(each.estimate.label, *_pool(each)) for each in pools if not each.estimate.named.basis]
    header = ["pooled term", "method", content.words.ratio, _limits(content), "p", "I2", "groups"]
    return _table(header, rows, labels=2)


def _pooled_quantity(content: AnalysisContent, name: str) -> list[str]:
    pools = pools_of(content, [name])
    if not pools:
        return []
    rows = [(each.estimate.label, _time(content, each.estimate), *_pool(each)) for each in pools]
    what = pools[0].estimate.what
    header = ["pooled for", "time", "method", what, _limits(content), "p", "I2", "groups"]
    return _table(header, rows, labels=3)


def _pool(pool: Pool) -> Cells:
    return pool.method, *_numbers(pool.estimate), pool.estimate.p, pool.i2, pool.groups


def _scan(content: AnalysisContent) -> list[str]:
    scan = scan_summary(content)
    rows = [
        (line.estimate.label, *_numbers(line.estimate), line.p, line.q)
        for line in scan.lines[:_TOP_MARKERS]
    ]
    summary = f"{scan.found:,} of {scan.fitted + scan.unfitted:,} markers have q < {DISCOVERY_RATE}"
    if content.is_pooled:
        summary += ", pooled with random effects"
    ratio = f"{content.words.ratio} per SD" if content.settings.per_sd else content.words.ratio
    table = _table(["term", ratio, _limits(content), "p", "q"], rows, labels=1)
    return [f"{summary}. The strongest:", *table]


def _table(header: Sequence[str], rows: Sequence[Cells], labels: int) -> list[str]:
    """The first `labels` columns are text, and the rest numbers. An empty column is left out."""
    if not rows:
        return []
    cells = [list(map(Cell.of, row)) for row in rows[:_MOST_ROWS]]
    texts = [[f"{cell.text} †" if cell.caution else cell.text for cell in row] for row in cells]
    columns = []
    for at, name in enumerate(header):
        if any(row[at] for row in texts):
            column = [name, *(row[at] for row in texts)]
            width = max(map(len, column))
            pad = str.ljust if at < labels else str.rjust
            columns.append([pad(text, width) for text in column])
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    if len(rows) > _MOST_ROWS:
        lines.append(f"... and {len(rows) - _MOST_ROWS:,} more rows")
    lines.append(caution_note(cell.caution for row in cells for cell in row))
    return [line.rstrip() for line in lines if line]
