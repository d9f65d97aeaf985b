"""Numbers rounded for reading. Each keeps its every digit too, for a spreadsheet."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import pandas as pd

SMALLEST_P = 1e-300
"""A smaller p-value is shown as less than this."""

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Value(NamedTuple):
    role: str  # '' for a cell's first number; else 'lower', 'upper', 'SD' and the like
    number: float
    text: str


class Shown(str):
    """Text that knows the numbers in it."""

    values: tuple[Value, ...] = ()


def shown(text: str, *values: Value) -> Shown:
    found = Shown(text)
    found.values = tuple(value for value in values if math.isfinite(value.number))
    return found


def values_of(text: str) -> tuple[Value, ...]:
    return text.values if isinstance(text, Shown) else ()


def _one(number: float, text: str) -> Shown:
    text = "−" + text[1:] if text.startswith("-") else text
    return shown(text, Value("", number, text))


def bracketed(text: str, role: str = "") -> str:
    """In brackets, to follow a cell's first number. `role` says what a single number is."""
    values = (value._replace(role=value.role or role) for value in values_of(text))
    return shown(f"({text})", *values) if text else ""


def fixed(value: float, decimals: int) -> str:
    """To so many decimals. Here and below, NaN gives no text."""
    return "" if math.isnan(value) else _one(value, f"{value:z,.{decimals}f}")


def significant(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if value and not 1e-4 <= abs(value) < 1e6:
        return _one(value, f"{value:.{digits - 1}e}")
    rounded = abs(float(f"{value:.{digits - 1}e}"))
    return fixed(value, max(0, digits - 1 - math.floor(math.log10(rounded or 1))))


def apart(values: Iterable[float]) -> Callable[[float], str]:
    """`significant`, with the digits that it takes to tell these apart, as for cuts of a pH."""
    own = {value for value in values if math.isfinite(value)}
    enough = (n for n in range(3, 10) if len({significant(v, n) for v in own}) == len(own))
    return partial(significant, digits=next(enough, 10))


def stated(value: float) -> str:
    """A number that somebody chose, such as a time or a cut."""
    return _one(value, f"{value:z.10g}")


def percent(share: float, decimals: int | None = None) -> str:
    """A share as a percentage: by default with one decimal, or three digits below 10%."""
    if math.isnan(share):
        return ""
    if decimals is None and 0 < abs(share) < 0.1:
        return _one(share, f"{100 * share:#.3g}%")
    return _one(share, f"{share:z.{1 if decimals is None else decimals}%}")


def p_value(p: float) -> str:
    """Two significant digits from 0.001 up, but never rounded up to 0.05."""
    if math.isnan(p):
        return ""
    if not 0.001 <= p <= 0.99:
        return _one(p, "<0.001" if p < 0.001 else ">0.99")
    return _one(p, "<0.05") if 0.0495 <= p < 0.05 else significant(p, 2)


def small_p(p: float) -> str:
    """For a scan, where it matters how small."""
    if not p < 0.001:
        return p_value(p)
    digits, power = f"{max(p, SMALLEST_P):.1e}".split("e")
    text = f"{digits}×10{str(int(power)).translate(_RAISED)}"
    return _one(p, f"<{text}" if p < SMALLEST_P else text)


def count(value: float) -> str:
    """A missing count is a suppressed one."""
    return "*" if pd.isna(value) else fixed(value, 0)


def interval(low: float, high: float, show: Callable[[float], str]) -> str:
    if math.isnan(low) or math.isnan(high):
        return ""
    lower = Value("lower", low, show(low))
    upper = Value("upper", high, show(high))
    return shown(f"{lower.text} to {upper.text}", lower, upper)


def ratios(estimate: float, low: float, high: float) -> tuple[str, str]:
    """A ratio and its interval, from their logarithms.

    The narrower the interval, the more decimals. A limit gets more still where rounding would hide
    on which side of 1 it lies.
    """
    width = high - low if high > low else abs(estimate)
    decimals = min(1 - math.floor(math.log10(width)), 12) if 0 < width < 0.04 else 2
    estimate, low, high = (
        math.inf if log > 709 else math.exp(log) for log in (estimate, low, high)
    )

    def show(value: float, most: int = 12) -> str:
        if not 0.1 <= value < 10:
            return significant(value, decimals + 1)
        places = decimals
        while places < most and value != 1 and round(value, places) == 1:
            places += 1
        return fixed(value, places)

    return "" if math.isnan(estimate) else show(estimate, decimals), interval(low, high, show)


def level(confidence: float) -> str:
    """A level of confidence, as in '95%'."""
    return f"{100 * confidence:.10g}%"
