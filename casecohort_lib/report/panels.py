"""Figures of small panels against time: risk curves, and binned residuals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from casecohort_lib.report.canvas import STYLES, WIDTH, Canvas
from casecohort_lib.report.lettering import LEADING, shortened, width, wrapped
from casecohort_lib.report.scales import Scale, extent, frame, round_ticks, tick_label

MOST_PANELS = 12


@dataclass(frozen=True)
class Series:
    style: int
    points: Sequence[tuple[float, float, float, float]]  # time, value, lower and upper end
    level: float = math.nan  # a horizontal line to compare with


@dataclass(frozen=True)
class Panel:
    title: str
    series: Sequence[Series]

    def times(self) -> list[float]:
        return [point[0] for each in self.series for point in each.points]

    def values(self) -> list[float]:
        values = [value for each in self.series for point in each.points for value in point[1:]]
        return [*values, *(each.level for each in self.series)]


def curve_plot(panels: Sequence[Panel], legend: Sequence[str], time: str) -> bytes:
    """All panels share their scales, so that analyses can be compared."""
    canvas = Canvas()
    _, highest = extent(value for panel in panels for value in (0, *panel.values()))
    times = extent((at for panel in panels for at in panel.times()), 0)
    ranges = [(0.0, min(highest, 1))] * len(panels)
    layout = _Layout(canvas, panels, canvas.legend(legend, curves=True), ranges, percent=True)
    for panel, x, y in layout.frames(times):
        for series in panel.series:
            for known, run in groupby(series.points, lambda p: all(map(math.isfinite, p))):
                if known:
                    edges = [((x(t), y(low)), (x(t), y(high))) for t, _, low, high in run]
                    corners = [*(low for low, _ in edges), *(high for _, high in edges[::-1])]
                    canvas.area(corners, STYLES[series.style].colour, 0.16)
        for series in panel.series:
            style = STYLES[series.style]
            curve = [(x(t), y(value)) for t, value, _, _ in series.points]
            canvas.lines([curve], style.colour, 1.4, style.dashes)
    return layout.finish(time, "Pure risk")


def residual_plot(panels: Sequence[Panel], legend: Sequence[str], time: str) -> bytes:
    canvas = Canvas()
    top = canvas.legend(legend) if len(legend) > 1 else 2
    layout = _Layout(canvas, panels, top, [extent(panel.values()) for panel in panels])
    times = extent(at for panel in panels for at in panel.times())
    for panel, x, y in layout.frames(times):
        for at, series in enumerate(panel.series):
            style = STYLES[series.style]
            aside = 1.5 * (at - (len(panel.series) - 1) / 2)  # analyses share their bins' times
            level = [(x.start, y(series.level)), (x.stop, y(series.level))]
            canvas.lines([level], style.colour, 0.8, (4, 2))
            points = [(x(t) + aside, y(v), y(low), y(high)) for t, v, low, high in series.points]
            canvas.lines(([(t, low), (t, high)] for t, _, low, high in points), style.colour, 0.5)
            canvas.dots([point[:2] for point in points], style.colour, style.shape, 3.5)
    return layout.finish(time, "Log hazard ratio")


class _Layout:
    """Rows of up to three panels, each under its title."""

    def __init__(
        self,
        canvas: Canvas,
        panels: Sequence[Panel],
        top: float,
        ranges: Sequence[tuple[float, float]],
        percent: bool = False,
    ) -> None:
        self.canvas, self.panels, self.top, self.ranges = canvas, panels, top, ranges
        self.percent = percent
        self.across = min(len(panels), 3 if len(panels) == 3 or len(panels) > 6 else 2)
        down = math.ceil(len(panels) / self.across)
        self.width = (WIDTH - 20) / self.across
        self.titles = [wrapped(panel.title, 0.92 * (self.width - 12), 2) for panel in panels]
        self.head = LEADING * max(map(len, self.titles)) + 10
        self.height = self.head + {1: 170, 2: 130}.get(down, 96) + 22
        self.bottom = top + down * self.height

    def frames(self, times: tuple[float, float]) -> Iterator[tuple[Panel, Scale, Scale]]:
        unit = 100 if self.percent else 1
        numbers = (tick_label(unit * at) for each in self.ranges for at in round_ticks(*each))
        gutter = max(map(width, numbers)) + 8 + 9 * self.percent
        for at, panel in enumerate(self.panels):
            row, column = divmod(at, self.across)
            left, upper = 18 + column * self.width, self.top + row * self.height
            for line, words in enumerate(self.titles[at]):
                self.canvas.text(left + 4, upper + 8 + LEADING * line, words, bold=True)
            x = Scale(*times, left + gutter, left + self.width - 14)
            y = Scale(*self.ranges[at], upper + self.height - 22, upper + self.head)
            frame(self.canvas, x, y, self.percent)
            yield panel, x, y

    def finish(self, time: str, quantity: str) -> bytes:
        self.canvas.text(WIDTH / 2 + 10, self.bottom + 3, shortened(time, WIDTH - 40), "center")
        self.canvas.text(8, (self.top + self.bottom) / 2, quantity, "center", upright=True)
        return self.canvas.svg(self.bottom + 12)
