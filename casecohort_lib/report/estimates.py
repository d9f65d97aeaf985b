"""Estimates as readers meet them: named, for the stated increments, and rounded.

The console and the report's sections both lay out these records. Which quantities there are, and
how each is printed, comes from `QUANTITIES`.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.gate.rows import ALWAYS, Interval, interval_of
from casecohort_lib.report.main_effects import main_effects
from casecohort_lib.report.numbers import (
    bracketed,
    count,
    fixed,
    interval,
    p_value,
    percent,
    ratios,
    significant,
)
from casecohort_lib.report.parts import WITHHELD, Cell
from casecohort_lib.report.phrases import joined, parted
from casecohort_lib.report.terms import Named
from casecohort_lib.study.cautions import Caution, LeftOut, PoolCaution
from casecohort_lib.study.quantity_table import QUANTITIES, Format, Quantity, Section
from casecohort_lib.study.terms import Term

_SHOW: dict[Format, Callable[[float], str]] = {
    "percent": percent,
    "significant": significant,
    "three_decimals": partial(fixed, decimals=3),
    "rate": significant,
}
_NO_NUMBERS = dict.fromkeys(["estimate", "conf_low", "conf_high", "p_value"], math.nan)


def quantities_in(section: Section) -> list[str]:
    """The names of a section's quantities."""
    return [name for name, quantity in QUANTITIES.items() if quantity.section == section]


def ratio_quantities() -> list[str]:
    """The names of the log hazard ratios of every kind, which share tables and forest plots."""
    return [name for name in quantities_in("ratios") if QUANTITIES[name].format == "log_ratio"]


def other_quantities() -> list[str]:
    """The names of all but those."""
    shared = ratio_quantities()
    return [name for name in QUANTITIES if name not in shared]


class Printed(NamedTuple):
    """An estimate and its interval as text, and the reason for a dagger."""

    value: str
    limits: str
    caution: str

    @classmethod
    def of(
        cls, format: Format, value: float, low: float, high: float, caution: Caution | PoolCaution
    ) -> "Printed":
        if math.isnan(value):
            # A pool of ratios may be empty because its groups were fragile, which it then says.
            return cls("no estimate", "", str(caution) if format == "log_ratio" else "")
        if format == "log_ratio":
            text, limits = ratios(value, low, high)
        else:
            text = _SHOW[format](value)
            limits = interval(low, high, _SHOW[format])
        return cls(text, limits or "no interval", str(caution))

    @property
    def cell(self) -> Cell:
        return Cell(self.value, bracketed(self.limits), caution=self.caution)


def point_cell(row: Row, format: Format) -> Cell:
    """A point of a curve, with its interval."""
    if row["withheld"]:
        return Cell(WITHHELD)
    limits = row["conf_low"], row["conf_high"]
    return Printed.of(format, row["estimate"], *limits, row["caution"]).cell


@dataclass(frozen=True)
class Estimate:
    """A row of `estimates`, `pooled` or `scan`, for the increment or unit that its name states."""

    quantity: Quantity
    group: str
    term: Term
    named: Named
    interval: Interval
    unit: str  # of a rate: 'per 1,000 person-years'
    scale: float  # by which the stored numbers were multiplied
    value: float
    low: float
    high: float
    p_value: float
    caution: Caution | PoolCaution
    withheld: bool = False  # by the gate, so it has no numbers

    @property
    def label(self) -> str:
        return self.named.full

    @property
    def what(self) -> str:
        """Its quantity in words, with any unit."""
        return f"{self.quantity.words} {self.unit}".rstrip()

    @property
    def printed(self) -> Printed:
        if self.withheld:
            return Printed(WITHHELD, "", "")
        return Printed.of(self.quantity.format, self.value, self.low, self.high, self.caution)

    @property
    def cell(self) -> Cell:
        return self.printed.cell

    @property
    def p(self) -> str:
        return p_value(self.p_value) if self.quantity.tested else ""


@dataclass(frozen=True)
class Pool:
    """An estimate that was pooled over groups by one method, and how the groups differ."""

    estimate: Estimate
    method: str
    groups: str  # how many are in it
    tau2: str
    i2: str
    q: Cell  # Cochran's, with its p-value
    prediction_low: float
    prediction_high: float
    left_out: LeftOut

    @property
    def prediction(self) -> str:
        """The interval for a new group."""
        format = self.estimate.quantity.format
        if format == "log_ratio":
            return ratios(math.nan, self.prediction_low, self.prediction_high)[1]
        return interval(self.prediction_low, self.prediction_high, _SHOW[format])


def estimates_of(analysis: AnalysisContent, quantities: Collection[str]) -> list[Estimate]:
    """Those of these quantities. The model's own terms have one even if it has no numbers."""
    rows = analysis.rows("estimates", quantity=quantities)
    if "log_hr" in quantities:
        own = {
            (row["group"], row["term"]): {**row, **_NO_NUMBERS, "quantity": "log_hr"}
            for row in analysis.rows("coefficients")
        }
        own |= {(row["group"], row["term"]): row for row in rows if row["quantity"] == "log_hr"}
        rows = [*own.values(), *(row for row in rows if row["quantity"] != "log_hr")]
    return as_estimates(analysis, rows)


def pools_of(analysis: AnalysisContent, quantities: Collection[str]) -> list[Pool]:
    """The pools of these quantities, one for each term and method."""
    # `pooled` has no columns for an interval of time. It is the one of the groups' estimates.
    intervals = {
        (row["quantity"], row["term"]): {"start": row["start"], "end": row["end"]}
        for row in analysis.rows("estimates", quantity=quantities)
    }
    rows = [
        row | intervals.get((row["quantity"], row["term"]), {})
        for row in analysis.rows("pooled", quantity=quantities)
    ]
    return [
        Pool(
            estimate=estimate,
            method=row["method"],
            groups=count(row["groups"]),
            tau2=significant(row["tau2"] * estimate.scale**2),
            i2=percent(row["i2"] / 100, 0),
            q=Cell(significant(row["q"]), bracketed(p_value(row["q_p_value"]), "p")),
            prediction_low=row["prediction_low"] * estimate.scale,
            prediction_high=row["prediction_high"] * estimate.scale,
            left_out=row["left_out"],
        )
        for row, estimate in zip(rows, as_estimates(analysis, rows), strict=True)
    ]


def as_estimates(analysis: AnalysisContent, rows: Sequence[Row]) -> list[Estimate]:
    """One for each row, which must have a `quantity`."""
    present = {row["quantity"] for row in rows}
    rates = {
        name: _rate_unit(analysis, name) for name in present if QUANTITIES[name].format == "rate"
    }
    found = []
    for row in rows:
        quantity = QUANTITIES[row["quantity"]]
        named = named_row(analysis, row)
        scale, unit = rates.get(quantity.name, (named.scale, ""))
        found.append(
            Estimate(
                quantity=quantity,
                group=row["group"],
                term=row["term"],
                named=named,
                interval=interval_of(row),
                unit=unit,
                scale=scale,
                value=row["estimate"] * scale,
                low=row["conf_low"] * scale,
                high=row["conf_high"] * scale,
                p_value=row["p_value"],
                caution=row["caution"],
                withheld=row["withheld"],
            )
        )
    return found


def named_row(analysis: AnalysisContent, row: Row) -> Named:
    """Tables of ratios have no column for an interval of time, so there it joins the name."""
    quantity = QUANTITIES[row["quantity"]]
    named = analysis.terms.of_estimate(quantity, row["term"])
    span = interval_of(row)
    if span != ALWAYS and quantity.name in ratio_quantities():
        return Named(parted(named.full, analysis.words.span(*span)), scale=named.scale)
    return named


def _rate_unit(analysis: AnalysisContent, quantity: str) -> tuple[float, str]:
    """A power of ten that makes the rates readable, and its words."""
    rates = (row["estimate"] for row in analysis.rows("estimates", quantity=[quantity]))
    highest = max((rate for rate in rates if rate > 0), default=1)
    power = next((each for each in (1e3, 1e5) if highest * each >= 5), 1e6)
    unit = analysis.words.time_unit
    person_time = f"person-{unit}" if unit else "units of person-time"
    return power, f"per {power:,.0f} {person_time}"


def without_bases(estimates: Iterable[Estimate]) -> list[Estimate]:
    """Leaves out the coefficients of splines, which mean nothing one by one."""
    return [each for each in estimates if not each.named.basis]


def count_in(row: Row, column: str) -> str:
    """A number of people or of units of person-time, which the gate may have withheld."""
    return WITHHELD if row["withheld"] and math.isnan(row[column]) else fixed(row[column], 0)


def p_cell(test: Row | None) -> Cell | str:
    """The p-value of a row of `tests`. Empty for None."""
    return "" if test is None else Cell(p_value(test["p_value"]), caution=str(test["caution"]))


def meanings(analysis: AnalysisContent) -> Iterator[str]:
    """What a ratio's name leaves unsaid. It goes wherever the ratios go."""
    words = analysis.words
    sds = [
        f"{significant(sd)} {words.given(name).unit or ''}".strip() + f" for {words.said(name)}"
        for name, sd in analysis.terms.sds.items()
    ]
    if sds:
        mean = " (the mean of the groups' own)" if analysis.is_pooled else ""
        yield f"One standard deviation (SD) is {joined(sds)}{mean}."
    model = None if analysis.is_scan else analysis.about.model
    terms = (row["term"] for row in analysis.rows("coefficients"))
    if held := list(main_effects(model, words) if model else ()):
        yield (
            f"{' '.join(held)} At other values, the ratio of a term in an interaction (×) is "
            "multiplied by the interaction's."
        )
    elif any(len(term.parts) > 1 and term.period is None for term in terms):
        # As for pooled bundles whose model stayed at the site.
        yield (
            "A term that is in an interaction (×) has its ratio where the other is at its "
            "reference level, or 0 after any centring; the interaction multiplies it."
        )
