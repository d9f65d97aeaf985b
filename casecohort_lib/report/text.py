"""An analysis as plain text, for the console and for printing a Result."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.numbers import count, interval, number, p_value, percent

_MOST_ROWS = 60
_TOP_MARKERS = 10


def study_text(analyses: Sequence[AnalysisContent]) -> str:
    return "\n\n\n".join(map(analysis_text, analyses)) + "\n"


def analysis_text(content: AnalysisContent) -> str:
    settings, tables = content.settings, content.tables
    level = f"{100 * settings.confidence:g}% interval"
    parts = [[settings.name, "=" * len(settings.name)], _counts(tables["flow"])]
    if settings.sampling.is_sampled and "strata" in tables:
        parts.append([design_text(tables["strata"])])
    if content.warnings:
        parts.append([f"warning: {message}" for message in content.warnings])
    if "estimates" in tables:
        estimates = tables["estimates"]
        rows = _records(estimates[estimates["quantity"] == "hazard_ratio"])
        ratios = [
            [r["group"], content.labels[r["term"]], *_ratio(r), p_value(r["p_value"])] for r in rows
        ]
        parts.append(_table(["group", "term", "hazard ratio", level, "p"], ratios, 2))
        risks = [
            [
                *(r["group"], r["term"], f"({r['start']:g}, {r['end']:g}]", percent(r["estimate"])),
                interval(r["conf_low"], r["conf_high"], percent),
            ]
            for r in _records(estimates[estimates["quantity"] == "pure_risk"])
        ]
        parts.append(_table(["group", "profile", "time", "pure risk", level], risks, 3))
    if "pooled" in tables:
        pools = [
            [
                *(content.labels[r["term"]], r["method"], *_ratio(r, log=True)),
                *(p_value(r["p_value"]), percent(r["i2"] / 100), count(r["groups"])),
            ]
            for r in _records(tables["pooled"])
        ]
        header = ["pooled term", "method", "hazard ratio", level, "p", "I2", "groups"]
        parts.append(_table(header, pools, 2))
    if "scan" in tables:
        parts.append(_scan(tables["scan"], level, settings.per_sd))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def design_text(strata: pd.DataFrame) -> str:
    """What the design implies, for a reader to hold against what they know of their study."""

    def span(values: "pd.Series[float]", shown: Callable[[float], str]) -> str:
        ends = dict.fromkeys(shown(end) for end in (values.min(), values.max()) if end == end)
        return " to ".join(ends) or "1"

    # The groups of `by` may each be a domain of the same strata.
    own = strata.drop_duplicates(["stratum", "cohort", "cases", "subcohort", "subcohort_cases"])
    return (
        f"Sampling fraction {span(strata['sampling_fraction'], percent)}; weights "
        f"{span(strata['weight'], number)}; these imply a cohort of {count(own['cohort'].sum())}."
    )


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return frame.to_dict("records")


def _ratio(row: dict[Any, Any], log: bool = False) -> list[str]:
    estimate, low, high = (
        math.exp(min(row[key], 709)) if log else row[key]
        for key in ("estimate", "conf_low", "conf_high")
    )
    return [number(estimate), interval(low, high, number)]


def _counts(flow: pd.DataFrame) -> list[str]:
    names = ["subjects", "subcohort", "cases", "subcohort_cases"]
    rows, last = [], None
    for row in _records(flow):
        numbers = [row.get("group", ""), *(count(row[name]) for name in names)]
        if numbers != last:  # a step that excludes nobody needs no line
            rows.append([numbers[0], row["step"], *numbers[1:]])
        last = numbers
    return _table(["group", "sample", "subjects", "subcohort", "cases", "both"], rows, 2)


def _scan(scan: pd.DataFrame, level: str, per_sd: bool) -> list[str]:
    top = scan[scan["failure"] == ""].sort_values("p_value", kind="stable").head(_TOP_MARKERS)
    rows = [
        [r["term"], *_ratio(r, log=True), p_value(r["p_value"]), p_value(r["q_value"])]
        for r in _records(top)
    ]
    found = scan.loc[scan["q_value"] < 0.05, "exposure"].nunique()
    return [
        f"{found:,} of {scan['exposure'].nunique():,} markers have q < 0.05. The strongest:",
        *_table(["term", "hazard ratio" + " per SD" * per_sd, level, "p", "q"], rows, 1),
    ]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> list[str]:
    """The first `labels` columns are text, and the rest numbers. An empty column is left out."""
    if not rows:
        return []
    shown = [header, *rows[:_MOST_ROWS]]
    used = [at for at in range(len(header)) if any(row[at] for row in shown[1:])]
    widths = {at: max(len(row[at]) for row in shown) for at in used}
    lines = [
        "  ".join(row[at].ljust(w) if at < labels else row[at].rjust(w) for at, w in widths.items())
        for row in shown
    ]
    if len(rows) > _MOST_ROWS:
        lines.append(f"... and {len(rows) - _MOST_ROWS:,} more rows")
    return [line.rstrip() for line in lines]
