"""An analysis as plain text, for the console and for printing a Result.

This only lays out the records of `estimates.py` and `lines.py`, as the report's sections do.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Notice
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
from casecohort_lib.report.gate.rows import ALWAYS
from casecohort_lib.report.grids import caution_note
from casecohort_lib.report.label_checks import label_warnings
from casecohort_lib.report.lines import DISCOVERY_RATE, flow_lines, scan_summary, wald_lines
from casecohort_lib.report.numbers import count, level, percent, significant
from casecohort_lib.report.parts import Cell, Cells, withheld_note
from casecohort_lib.report.repeats import once, which
from casecohort_lib.study.quantity_table import QUANTITIES

_MOST_ROWS = 60
_TOP_MARKERS = 10


@dataclass(frozen=True)
class _Block:
    """A table's lines, and the footnotes that go under it."""

    lines: Sequence[str] = ()
    notes: Sequence[str] = ()


def study_text(analyses: Sequence[AnalysisContent]) -> str:
    """The text of summary.txt. What several analyses share is said once."""
    paragraphs = _of_one(analyses[0]) if len(analyses) == 1 else _of_several(analyses)
    paragraphs.append([f"warning: {message}" for message in label_warnings(analyses)])
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"


def analysis_text(content: AnalysisContent) -> str:
    """The same for one analysis."""
    return study_text([content]).removesuffix("\n")


def _of_one(content: AnalysisContent) -> list[list[str]]:
    return [
        _heading(_title(content)),
        _counts([content]),
        _designs([content]),
        _warnings([content]),
        *_with_notes(_estimates(content), elsewhere=set()),
        [f"note: {message}" for message in findings(content)],
    ]


def _of_several(analyses: Sequence[AnalysisContent]) -> list[list[str]]:
    """The people, then each analysis's estimates, then the warnings and the shared footnotes."""
    blocks = {each.settings.name: _estimates(each) for each in analyses}
    footnotes = {
        name: list(dict.fromkeys(note for block in own for note in block.notes))
        for name, own in blocks.items()
    }
    uses = Counter(note for own in footnotes.values() for note in own)
    shared = {note for note, times in uses.items() if times > 1}
    paragraphs = [_counts(analyses), _designs(analyses)]
    notes = {}
    for analysis in analyses:
        name = analysis.settings.name
        first, *others = _with_notes(blocks[name], elsewhere=shared) or [[]]
        paragraphs += [[*_heading(_title(analysis)), *first], *others]
        texts = [*(note for note in footnotes[name] if note in shared), *findings(analysis)]
        notes[name] = [Notice.of(text) for text in texts]
    if remarks := [*_warnings(analyses), *once(notes, "note: ")]:
        paragraphs.append([*_heading("Warnings and notes"), *remarks])
    return paragraphs


def _title(content: AnalysisContent) -> str:
    title = content.words.title
    name = content.settings.name
    return title if title == name else f"{title} ({name})"


def _heading(title: str) -> list[str]:
    return [title, "=" * len(title)]


def _warnings(analyses: Sequence[AnalysisContent]) -> list[str]:
    return once({each.settings.name: each.notices for each in analyses}, "warning: ")


def _estimates(content: AnalysisContent) -> list[_Block]:
    if content.is_scan:
        return [_scan(content)]
    others = [name for name in other_quantities() if QUANTITIES[name].section != "baseline"]
    blocks = [_ratios(content), _tests(content)]
    blocks += [_quantity(content, name) for name in others]
    blocks.append(_pooled_ratios(content))
    blocks += [_pooled_quantity(content, name) for name in others]
    return blocks


def _with_notes(blocks: Sequence[_Block], elsewhere: set[str]) -> list[list[str]]:
    """Each block's lines. A footnote stands under the first that has it, unless `elsewhere`."""
    said = set(elsewhere)
    paragraphs = []
    for block in blocks:
        if lines := [*block.lines, *(note for note in block.notes if note not in said)]:
            paragraphs.append(lines)
        said.update(block.notes)
    return paragraphs


def _designs(analyses: Sequence[AnalysisContent]) -> list[str]:
    """The line on the sampling fraction, once for all the analyses that have the same."""
    texts: dict[str, list[str]] = {}
    for each in analyses:
        if each.settings.sampling.is_sampled and "strata" in each.tables:
            text = design_text(each.tables["strata"], each.settings)
            texts.setdefault(text, []).append(each.settings.name)
    every = [each.settings.name for each in analyses]
    return [
        text if names == every else f"[{which(names, every)}] {text}"
        for text, names in texts.items()
    ]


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
    if estimate.interval == ALWAYS:
        return ""
    start, end = estimate.interval
    return f"({start:g}, {end:g}] {content.words.time_unit}".strip()


def _counts(analyses: Sequence[AnalysisContent]) -> list[str]:
    """The flow of people. Analyses share its rows for as long as their steps and counts agree."""
    owners: dict[tuple[tuple[str, ...], ...], list[str]] = {}  # by a row and those before it
    for analysis in analyses:
        so_far: list[tuple[str, ...]] = []
        last = None
        for line in flow_lines(analysis):
            counts = (line.subjects, line.subcohort, line.cases, line.subcohort_cases)
            if last is not None and line.group != last[0]:
                so_far = []
            if (line.group, counts) != last:  # a step that excludes nobody needs no line
                so_far.append((line.group, str(line.step), *counts))
                owners.setdefault(tuple(so_far), []).append(analysis.settings.name)
            last = line.group, counts
    every = [each.settings.name for each in analyses]
    header = ["group", "sample", "subjects", "subcohort", "cases", "both"]
    most = _MOST_ROWS * len(analyses)
    lines = list(_table(header, [path[-1] for path in owners], labels=2, most=most).lines)
    if any(names != every for names in owners.values()):
        width = max(map(len, lines))
        whose = ["analyses", *(which(names, every) for names in owners.values())]
        for at, names in enumerate(whose[: most + 1]):
            lines[at] = f"{lines[at]:{width}}  {names}"
    return lines


def _ratios(content: AnalysisContent) -> _Block:
    found = estimates_of(content, ratio_quantities())
    rows = [(each.group, each.label, *_numbers(each), each.p) for each in without_bases(found)]
    table = _table(["group", "term", content.words.ratio, _limits(content), "p"], rows, labels=2)
    splines = dict.fromkeys(each.named.heading for each in found if each.named.basis)
    notes = [f"{name} is a spline: see the report, or the table of estimates." for name in splines]
    return _Block(table.lines, [*table.notes, *notes, *meanings(content)])


def _tests(content: AnalysisContent) -> _Block:
    rows = [(line.group, line.term, line.hypothesis, line.p) for line in wald_lines(content)]
    return _table(["group", "term", "hypothesis", "p"], rows, labels=3)


def _quantity(content: AnalysisContent, name: str) -> _Block:
    """The table of one quantity. The p-values of comparisons are left to the report."""
    found = estimates_of(content, [name])
    if not found:
        return _Block()
    with_p = QUANTITIES[name].section != "comparisons"
    rows = [
        (each.group, each.label, _time(content, each), *_numbers(each), each.p if with_p else "")
        for each in found
    ]
    return _table(["group", "for", "time", found[0].what, _limits(content), "p"], rows, labels=3)


def _pooled_ratios(content: AnalysisContent) -> _Block:
    pools = pools_of(content, ratio_quantities())
    rows = [(each.estimate.label, *_pool(each)) for each in pools if not each.estimate.named.basis]
    header = ["pooled term", "method", content.words.ratio, _limits(content), "p", "I2", "groups"]
    return _table(header, rows, labels=2)


def _pooled_quantity(content: AnalysisContent, name: str) -> _Block:
    pools = pools_of(content, [name])
    if not pools:
        return _Block()
    rows = [(each.estimate.label, _time(content, each.estimate), *_pool(each)) for each in pools]
    what = pools[0].estimate.what
    header = ["pooled for", "time", "method", what, _limits(content), "p", "I2", "groups"]
    return _table(header, rows, labels=3)


def _pool(pool: Pool) -> Cells:
    return pool.method, *_numbers(pool.estimate), pool.estimate.p, pool.i2, pool.groups


def _scan(content: AnalysisContent) -> _Block:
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
    return _Block([f"{summary}. The strongest:", *table.lines], table.notes)


def _on_one_line(cell: Cell) -> str:
    """A name from the config may hold a line break."""
    text = " ".join(cell.text.splitlines())
    return f"{text} †" if cell.caution else text


def _table(
    header: Sequence[str], rows: Sequence[Cells], labels: int, most: int = _MOST_ROWS
) -> _Block:
    """The first `labels` columns are text, and the rest numbers. An empty column is left out."""
    if not rows:
        return _Block()
    cells = [list(map(Cell.of, row)) for row in rows[:most]]
    texts = [list(map(_on_one_line, row)) for row in cells]
    columns = []
    for at, name in enumerate(header):
        if any(row[at] for row in texts):
            column = [name, *(row[at] for row in texts)]
            width = max(map(len, column))
            pad = str.ljust if at < labels else str.rjust
            columns.append([pad(text, width) for text in column])
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    if len(rows) > most:
        lines.append(f"... and {len(rows) - most:,} more rows")
    notes = [
        withheld_note(cell for row in cells for cell in row[labels:]),
        caution_note(cell.caution for row in cells for cell in row),
    ]
    return _Block([line.rstrip() for line in lines], [note for note in notes if note])
