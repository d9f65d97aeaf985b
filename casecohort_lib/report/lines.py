"""The steps of the flow, the tests and a scan's markers, ready for the console and the report."""

import math
from dataclasses import dataclass

from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import Estimate, as_estimates, p_cell
from casecohort_lib.report.numbers import count, fixed, small_p
from casecohort_lib.report.parts import Cell
from casecohort_lib.study.flow import Step
from casecohort_lib.study.quantity_table import TESTS

DISCOVERY_RATE = 0.05
"""A marker with a smaller q-value counts as found."""


@dataclass(frozen=True)
class FlowLine:
    """Who remains after a step. Without a subcohort, its two counts are empty."""

    group: str
    step: Step
    remaining: float  # `subjects` as a number; NaN if a site withheld it
    subjects: str
    cases: str
    subcohort: str
    subcohort_cases: str


def flow_lines(analysis: AnalysisContent) -> list[FlowLine]:
    drawn = analysis.settings.sampling.subcohort is not None
    return [
        FlowLine(
            group=row["group"],
            step=row["step"],
            remaining=row["subjects"],
            subjects=count(row["subjects"]),
            cases=count(row["cases"]),
            subcohort=count(row["subcohort"]) if drawn else "",
            subcohort_cases=count(row["subcohort_cases"]) if drawn else "",
        )
        for row in analysis.rows("flow")
    ]


@dataclass(frozen=True)
class WaldLine:
    """A row of `tests`."""

    group: str
    term: str
    hypothesis: str
    statistic: str
    df: str
    p: Cell | str


def wald_lines(analysis: AnalysisContent) -> list[WaldLine]:
    return [
        WaldLine(
            group=row["group"],
            term=analysis.terms.of_test(row["term"]),
            hypothesis=TESTS[row["test"]].hypothesis,
            statistic=fixed(row["statistic"], 2) or "no test",
            df=count(row["df"]),
            p=p_cell(row),
        )
        for row in analysis.rows("tests")
    ]


@dataclass(frozen=True)
class MarkerLine:
    """One term of one marker."""

    estimate: Estimate
    row: Row  # of `scan` or `pooled`

    @property
    def is_found(self) -> bool:
        return bool(self.row["q_value"] < DISCOVERY_RATE)

    @property
    def p(self) -> str:
        return small_p(self.estimate.p_value)

    @property
    def q(self) -> str:
        return small_p(self.row["q_value"])


@dataclass(frozen=True)
class ScanSummary:
    """A scan's terms, the strongest first, and its numbers of markers."""

    lines: list[MarkerLine]
    fitted: int
    unfitted: int
    found: int


def scan_summary(analysis: AnalysisContent) -> ScanSummary:
    """Of the fitted terms or, if the scan has groups, of their random-effects pools."""
    if analysis.is_pooled:
        rows = analysis.rows("pooled", method=["random"])
    else:
        rows = [{**row, "quantity": "log_hr"} for row in analysis.rows("scan", failure=[""])]
    rows = sorted(rows, key=_weakness)
    lines = list(map(MarkerLine, as_estimates(analysis, rows), rows))
    fitted = {row["term"].marker for row in rows}
    tried = {row["exposure"] for row in analysis.rows("scan")}
    found = {line.row["term"].marker for line in lines if line.is_found}
    return ScanSummary(lines, fitted=len(fitted), unfitted=len(tried - fitted), found=len(found))


def _weakness(row: Row) -> tuple[bool, float, float]:
    """Orders by p-value, and by z where that underflows. Those without a q-value come last."""
    if math.isnan(row["p_value"]) or not row["std_error"]:
        return True, math.inf, 0
    return math.isnan(row["q_value"]), row["p_value"], -abs(row["estimate"] / row["std_error"])
