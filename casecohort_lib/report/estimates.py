"""Estimates as readers meet them: named, for the stated increments, and rounded."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial

from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.main_effects import main_effects
from casecohort_lib.report.numbers import (
    bracketed,
    fixed,
    interval,
    p_value,
    percent,
    ratios,
    significant,
)
from casecohort_lib.report.parts import Cell
from casecohort_lib.report.wording import joined
from casecohort_lib.study.estimates import TWINS

RISKS = {"pure_risk": "pure risk", "absolute_risk": "absolute risk"}
COMPARISONS = {
    "risk_difference": "risk difference",
    "risk_ratio": "risk ratio",
    "attributable_fraction": "attributable fraction",
}
CONCORDANCE = {"c_index": "C-index", "c_index_gain": "gain in C-index"}
MEASURES = RISKS | COMPARISONS | {"observed_risk": "observed risk"} | CONCORDANCE
"""The quantities over an interval of time that need no unit, in words."""

TESTS = {
    "overall": "no effect of the whole term",
    "trend": "no trend over the groups",
    "nonlinear": "a straight line",
    "interaction": "no interaction",
    "periods": "the same in all periods",
    "outcomes": "the same for all causes",
}
"""What each supposes."""

_UNKNOWN = dict.fromkeys(["estimate", "conf_low", "conf_high", "p_value"], math.nan)
_SCALED = ("estimate", "conf_low", "conf_high", "prediction_low", "prediction_high")


def _named(analysis: AnalysisContent, rows: Iterable[Row]) -> list[Row]:
    found = []
    for row in rows:
        named = analysis.terms.ratio(row["quantity"], row["term"])
        scaled = {key: row[key] * named.scale for key in _SCALED if key in row}
        found.append({**row, **scaled, "named": named, "label": named.full})
    return found


def log_ratios(analysis: AnalysisContent, quantities: Collection[str] = TWINS) -> list[Row]:
    """A row for each group and term, with its `label` and `named`. The model's own terms have one
    even without an estimate."""
    rows = analysis.rows("estimates", quantity=quantities)
    found = {(row["group"], row["quantity"], row["term"]): row for row in rows}
    unknown = {
        (row["group"], "log_hr", row["term"]): {**row, **_UNKNOWN, "quantity": "log_hr"}
        for row in (analysis.rows("coefficients") if "log_hr" in quantities else ())
    }
    return _named(analysis, (unknown | found).values())


def pooled_ratios(analysis: AnalysisContent) -> list[Row]:
    return _named(analysis, ({"quantity": "log_hr", **row} for row in analysis.rows("pooled")))


def meanings(analysis: AnalysisContent) -> Iterator[str]:
    """What a ratio's name leaves unsaid. It goes wherever the ratios go."""
    words, mean = analysis.words, " (the mean of the groups' own)" * analysis.is_pooled
    if sds := [
        f"{significant(sd)} {words.given(name).unit or ''}".strip() + f" for {words.said(name)}"
        for name, sd in analysis.terms.sds.items()
    ]:
        yield f"One standard deviation (SD) is {joined(sds)}{mean}."
    model = None if analysis.is_scan else analysis.about.model
    if held := list(main_effects(model, words) if model else ()):
        yield (
            f"{' '.join(held)} At other values, the ratio of a term in an interaction (×) is "
            "multiplied by the interaction's."
        )
    elif any(
        " × " in r["label"] and ":period[" not in r["term"] for r in analysis.rows("coefficients")
    ):  # pooled bundles whose model stayed at the site
        yield (
            "A term that is in an interaction (×) has its ratio where the other is at its "
            "reference level, or 0 after any centring; the interaction multiplies it."
        )


def strongest(analysis: AnalysisContent) -> list[Row]:
    """A scan's fitted terms or, if it has groups, their random-effects pools. Ordered as the
    p-value is, but not tied where that underflows; those without a q-value come last."""
    if analysis.is_pooled:
        markers = {row["term"]: row["exposure"] for row in analysis.rows("scan")}
        pools = analysis.rows("pooled", method=["random"])
        rows = [{**row, "exposure": markers.get(row["term"], row["term"])} for row in pools]
    else:
        rows = [row for row in analysis.rows("scan") if not row["failure"]]

    def order(row: Row) -> tuple[bool, float, float]:
        if math.isnan(row["p_value"]) or not row["std_error"]:
            return True, math.inf, 0
        return math.isnan(row["q_value"]), row["p_value"], -abs(row["estimate"] / row["std_error"])

    def label(row: Row) -> str:
        return str(row["term"].replace(row["exposure"], analysis.words.name(row["exposure"]), 1))

    return [{**row, "label": label(row)} for row in sorted(rows, key=order)]


def measure_label(analysis: AnalysisContent, row: Row) -> str:
    """Whose risk, rate or C-index it is."""
    words, settings, term = analysis.words, analysis.settings, str(row["term"])
    if row["quantity"] in COMPARISONS:
        pairs = (pair for pair in settings.risk.compare if " vs ".join(pair) == term)
        return " vs ".join(map(words.own, next(pairs, [term])))
    if row["quantity"] in CONCORDANCE:
        against = settings.further.performance and settings.further.performance.against
        rival = "the other model"
        if against:
            rival = words.said(against.column) if against.column else f"‘{against.formula}’"
        return {"model": "The model", "against": f"Comparator: {rival}"}.get(
            term, "The model over the comparator"
        )
    if row["quantity"] in ("observed_risk", "incidence_rate"):
        for factor in settings.further.incidence:
            if term.startswith(f"{factor}["):
                level = words.level(factor, term[len(factor) + 1 : -1], False)
                return f"{words.name(factor)}: {level}"
    return words.own(term)


def ratio_cell(row: Row) -> Cell:
    """From the log scale."""
    estimate, limits = ratios(row["estimate"], row["conf_low"], row["conf_high"])
    if not estimate:
        return Cell("no estimate", caution=row["caution"])
    return Cell(estimate, bracketed(limits or "no interval"), caution=row["caution"])


def ratio_cells(row: Row) -> tuple[Cell, str]:
    return ratio_cell(row), p_value(row["p_value"])


def with_interval(row: Row, show: Callable[[float], str]) -> Cell:
    if math.isnan(row["estimate"]):
        return Cell("no estimate")
    limits = interval(row["conf_low"], row["conf_high"], show)
    return Cell(show(row["estimate"]), bracketed(limits or "no interval"), caution=row["caution"])


def measure_cell(row: Row) -> Cell:
    if row["quantity"] in CONCORDANCE:
        return with_interval(row, partial(fixed, decimals=3))
    return with_interval(row, significant if row["quantity"] == "risk_ratio" else percent)


def p_cell(row: Row | None) -> Cell | str:
    return "" if row is None else Cell(p_value(row["p_value"]), caution=row["caution"])


def rate_unit(analysis: AnalysisContent, rates: Sequence[Row]) -> tuple[float, str]:
    """A power of ten that makes rates readable, and its words."""
    highest = max((row["estimate"] for row in rates if row["estimate"] > 0), default=1)
    power = next((each for each in (1e3, 1e5) if highest * each >= 5), 1e6)
    unit = analysis.words.time_unit
    return power, f"per {power:,.0f} {f'person-{unit}' if unit else 'units of person-time'}"


def rate_cell(row: Row, power: float) -> Cell:
    return with_interval({**row, **{k: row[k] * power for k in _SCALED[:3]}}, significant)
