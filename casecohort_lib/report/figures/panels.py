"""Figures of small panels against time: risk curves, and binned residuals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from casecohort_lib.report.figures.look import STYLES, WIDTH, Keywords, add_legend, frame, resize
from casecohort_lib.report.figures.names import BOLD, shortened, wrapped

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


@dataclass(frozen=True)
class Panels(ABC):
    """Rows of up to three panels, which share their times."""

    panels: Sequence[Panel]
    legend: Sequence[str]
    time: str
    quantity: ClassVar[str]
    keys: ClassVar[Sequence[Keywords]]

    @abstractmethod
    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None: ...

    def draw(self, axes: Axes, panel: int = 0) -> Axes:
        """One of the panels, with the labels and legend that they otherwise share."""
        self._panel(axes, self.panels[panel], across=1)
        axes.set_xlabel(shortened(self.time, WIDTH - 5), parse_math=False)
        axes.set_ylabel(self.quantity)
        add_legend(axes, self.legend, self.keys, alone=False)
        return axes

    def compose(self, figure: Figure) -> None:
        many = len(self.panels)
        across = min(many, 3 if many == 3 or many > 6 else 2)
        down = math.ceil(many / across)
        resize(figure, down * {1: 24, 2: 19.5}.get(down, 15.5) + 2, self.legend)
        grid = figure.add_gridspec(down, across)
        for at, panel in enumerate(self.panels):
            self._panel(figure.add_subplot(grid[at]), panel, across)
        figure.supxlabel(shortened(self.time, WIDTH - 5), parse_math=False)
        figure.supylabel(self.quantity)
        add_legend(figure.axes[0], self.legend, self.keys, alone=True)

    def _panel(self, axes: Axes, panel: Panel, across: int) -> None:
        title = "\n".join(wrapped(panel.title, (WIDTH / across - 5) / BOLD, 2))
        axes.set_title(title, loc="left", weight="bold", parse_math=False)
        self._plot(axes, panel, ticks=4 if across == 3 else 8)

    @property
    def _points(self) -> np.ndarray:
        return np.array([at for panel in self.panels for own in panel.series for at in own.points])


class Curves(Panels):
    """The panels share their risks too, so that analyses can be compared."""

    quantity = "Pure risk"
    keys = tuple(style.curve() for style in STYLES)

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        for series in panel.series:
            style, (time, risk, low, high) = STYLES[series.style], np.transpose(series.points)
            axes.fill_between(time, low, high, color=style.colour, alpha=0.16, linewidth=0)
            axes.plot(time, risk, **style.curve())
        points = self._points
        highest = np.ma.masked_invalid(points[:, 1:]).filled(0).max()
        axes.update_datalim(points[:, :2])
        axes.margins(x=0)
        axes.set_ylim(0, min(1.05 * highest, 1) or 1)
        frame(axes, percent=True, most=ticks)


class Residuals(Panels):
    quantity = "Log hazard ratio"
    keys = tuple(style.dots() for style in STYLES)

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        for at, series in enumerate(panel.series):
            style, (time, value, low, high) = STYLES[series.style], np.transpose(series.points)
            axes.axhline(series.level, color=style.colour, linewidth=0.8, dashes=(4, 2))
            bars = axes.vlines(time, low, high, color=style.colour, linewidth=0.5)
            dots = axes.plot(time, value, linestyle="", **style.dots(3.5))
            inches = (at - (len(panel.series) - 1) / 2) / 48  # analyses share their bins' times
            aside = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
            for marks in (bars, *dots):
                marks.set_transform(axes.transData + aside)
        axes.update_datalim(self._points[:, :2], updatey=False)
        frame(axes, most=ticks)
