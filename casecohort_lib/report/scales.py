"""From values to places on a canvas, with ticks and frames."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from casecohort_lib.report.canvas import FAINT, GREY, Canvas


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    start: float  # where `low` is drawn
    stop: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return self.start + min(max(share, 0), 1) * (self.stop - self.start)


def extent(values: Iterable[float], padding: float = 0.05) -> tuple[float, float]:
    """A range, never an empty one, around the finite values."""
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    return low - padding * (high - low), high + padding * (high - low)


def round_ticks(low: float, high: float, most: int = 6) -> list[float]:
    found = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    slack = 1e-9 * (high - low)
    return [
        0.0 if abs(at) < slack else float(at)
        for at in found
        if -slack <= at - low <= high - low + slack
    ]


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios whose logarithms lie between `low` and `high`."""
    if high - low < math.log(5):
        return round_ticks(math.exp(low), math.exp(high), 6)
    decades = range(math.floor(low / math.log(10)), math.ceil(high / math.log(10)) + 1)
    steps = (1, 2, 5) if high - low < math.log(400) else (1,)
    ratios = (step * 10.0**decade for decade in decades for step in steps)
    return [ratio for ratio in ratios if low <= math.log(ratio) <= high]


def tick_label(value: float) -> str:
    return f"{value:,.8g}".replace("-", "−")


def frame(canvas: Canvas, x: Scale, y: Scale, percent: bool = False) -> None:
    """A panel's grid, its base line and the numbers along both."""
    across = round_ticks(x.low, x.high, 4 if x.stop - x.start < 200 else 8)
    up = round_ticks(y.low, y.high)
    canvas.lines(([(x.start, y(at)), (x.stop, y(at))] for at in up), FAINT, 0.5)
    ticks = [[(x(at), y.start), (x(at), y.start + 3)] for at in across]
    canvas.lines([[(x.start, y.start), (x.stop, y.start)], *ticks], GREY)
    for at in across:
        canvas.text(x(at), y.start + 10, tick_label(at), "center", GREY)
    for at in up:
        label = f"{tick_label(100 * at)}%" if percent else tick_label(at)
        canvas.text(x.start - 4, y(at), label, "right", GREY)
