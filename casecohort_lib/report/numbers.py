"""Numbers rounded for reading. The tables keep every digit."""

import math
from collections.abc import Callable

import pandas as pd


def number(value: float) -> str:
    """Three significant digits; near 1, enough to tell a hazard ratio from it."""
    if 0 < abs(value - 1) < 0.05:
        return f"{value:.{min(max(3, 1 - math.floor(math.log10(abs(value - 1)))), 6)}f}"
    return significant(value)


def significant(value: float) -> str:
    """Three significant digits."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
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


def ratios(estimate: float, low: float, high: float) -> tuple[str, str]:
    """A hazard ratio and its interval, from their logarithms, to the decimals that the interval's
    width calls for. A limit gets more where rounding would hide on which side of 1 it lies."""
    estimate, low, high = (
        math.inf if log > 709 else math.exp(log) for log in (estimate, low, high)
    )
    spread = high - low if high > low else abs(estimate - 1)
    decimals = min(1 - math.floor(math.log10(spread)), 12) if 0 < spread < 0.1 else 2

    def show(value: float, most: int = 12) -> str:
        if not 0.1 <= value < 10:
            return significant(value) if decimals == 2 else f"{value:.{decimals + 2}g}"
        places = decimals
        while places < most and value != 1 and round(value, places) == 1:
            places += 1
        return f"{value:.{places}f}"

    return "" if math.isnan(estimate) else show(estimate, decimals), interval(low, high, show)


def period(start: float, end: float) -> str:
    """With a space that does not break."""
    return f"({start:.10g},\xa0{end:.10g}]"


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"
