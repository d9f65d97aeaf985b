"""A plain table for any quantity that has no layout of its own, and another for its pools."""

from collections.abc import Collection, Sequence

from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import (
    estimates_of,
    other_quantities,
    pools_of,
    quantities_in,
    ratio_quantities,
)
from casecohort_lib.report.gate.rows import ALWAYS, Interval
from casecohort_lib.report.grids import table_of
from casecohort_lib.report.parts import Cell, Cells, Part
from casecohort_lib.report.phrases import capital
from casecohort_lib.report.wording import POOLS


def when(analysis: AnalysisContent, interval: Interval) -> Cell:
    """An interval of time with the time scale, unless the unit says enough."""
    if interval == ALWAYS:
        return Cell("")
    words = analysis.words
    outcome = analysis.settings.outcome
    since_entry = not (outcome.entry or outcome.origin)
    plain = words.time == "Time" or (words.time_unit and since_entry)
    return Cell(words.span(*interval), "" if plain else words.time, role="interval")


def other_estimates(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The section 'other', and whatever is among the ratios but is not printed as one."""
    ratios = ratio_quantities()
    misfits = [name for name in quantities_in("ratios") if name not in ratios]
    return plain_tables(analyses, [*misfits, *quantities_in("other")])


def plain_tables(analyses: Sequence[AnalysisContent], quantities: Collection[str]) -> list[Part]:
    """A table for each of these quantities in each analysis that has it."""
    return [part for each in analyses for name in quantities for part in _table(each, name)]


def _table(analysis: AnalysisContent, quantity: str) -> list[Part]:
    found = estimates_of(analysis, [quantity])
    if not found:
        return []
    rows: list[Cells] = [
        (each.group, each.label, when(analysis, each.interval), each.cell, each.p) for each in found
    ]
    return table_of(
        analysis,
        rows,
        caption=f"{capital(found[0].what)}.",
        header=["Group", "For", "Interval", f"Estimate ({analysis.words.interval})", "p"],
        labels=3,
        source="estimates",
    )


def plain_pools(analysis: AnalysisContent) -> list[Part]:
    """For each pooled quantity but the ratios, its pools and their heterogeneity."""
    return [part for name in other_quantities() for part in _pools(analysis, name)]


def _pools(analysis: AnalysisContent, quantity: str) -> list[Part]:
    pools = pools_of(analysis, [quantity])
    if not pools:
        return []
    rows: list[Cells] = []
    spread: list[Cells] = []
    for pool in pools:
        estimate = pool.estimate
        which = estimate.label, when(analysis, estimate.interval)
        rows.append((*which, POOLS[pool.method], pool.groups, estimate.cell, estimate.p))
        if pool.method == "random":
            spread.append((*which, pool.tau2, pool.i2, pool.q, pool.prediction))
    what = pools[0].estimate.what
    table = table_of(
        analysis,
        rows,
        caption=f"Pooled {what}.",
        header=[
            "For",
            "Interval",
            "Method",
            "Groups",
            f"Estimate ({analysis.words.interval})",
            "p",
        ],
        labels=3,
        source="pooled",
    )
    return table + table_of(
        analysis,
        spread,
        caption=f"Heterogeneity of the {what} between the groups.",
        header=["For", "Interval", "τ²", "I²", "Q (p)", "Prediction interval"],
        labels=2,
        source="pooled",
        notes=["τ² is on the scale of the estimates in pooled.csv."]
        if pools[0].estimate.quantity.format in ("percent", "log_ratio")
        else [],
    )
