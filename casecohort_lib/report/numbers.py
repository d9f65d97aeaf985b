"""Numbers rounded for reading. The tables keep every digit."""

import math
from collections.abc import Callable

import pandas as pd


def number(value: float) -> str:
    """Three significant digits; near 1, enough to tell a hazard ratio from it."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if 0 < abs(value - 1) < 0.05:
        return f"{value:.{min(max(3, 1 - math.floor(math.log10(abs(value - 1)))), 6)}f}"
    if value and not 1e-4 <= abs(value) < 1e6:
        return f"{value:.2e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value) or 1)))}f}"


def percent(share: float) -> str:
    if math.isnan(share):
        return ""
    return f"{100 * share:.1f}%" if share >= 0.1 or share == 0 else f"{100 * share:#.3g}%"


def p_value(p: float) -> str:
    if math.isnan(p):
        return ""
    return f"{p:#.2g}" if p >= 0.001 else f"{p:.0e}" if p >= 1e-300 else "<1e-300"


def count(value: float) -> str:
    """A missing count is a suppressed one."""
    return "*" if pd.isna(value) else f"{value:,.0f}"


def interval(low: float, high: float, show: Callable[[float], str]) -> str:
    return "" if math.isnan(low) or math.isnan(high) else f"{show(low)} to {show(high)}"
