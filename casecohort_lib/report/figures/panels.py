"""Figures of small panels of curves or points: risks, splines, calibration and residuals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from casecohort_lib.report.figures import look
from casecohort_lib.report.figures.look import STYLES, WIDTH, Keywords, add_legend, frame, resize
from casecohort_lib.report.figures.names import BOLD, shortened, width, wrapped
from casecohort_lib.report.numbers import percent, ratios, significant
from casecohort_lib.stats.round_numbers import covering

MOST_PANELS = 12
_MOST_TICKS = 8
_FURTHEST = math.log(100)  # a band that goes beyond runs off the scale


@dataclass(frozen=True)
class Series:
    style: int
    points: Sequence[tuple[float, float, float, float]]  # time, value, lower and upper end
    level: float = math.nan  # a horizontal line to compare with
    marked: Sequence[int] = ()  # the points with a caution
    counts: Sequence[tuple[float, str]] = ()  # times, and the numbers at risk then


@dataclass(frozen=True)
class Panel:
    title: str
    series: Sequence[Series]
    shares: Sequence[tuple[float, float]] = ()  # values, and the share of the data nearest each


@dataclass(frozen=True)
class Panels(ABC):
    """Rows of up to three panels, which share their times."""

    panels: Sequence[Panel]
    legend: Sequence[str]
    time: str  # or whatever else runs along the bottom
    quantity: str
    keys: ClassVar[Sequence[Keywords]]
    form: ClassVar[str]  # the kind of chart, for the alt text

    @abstractmethod
    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None: ...

    def _course(self, series: Series) -> str:
        """One series in words."""
        return f"{len(series.points):,} points"

    @property
    def alt_text(self) -> str:
        said = []
        for panel in self.panels:
            for series in panel.series:
                names = [panel.title, self.legend[series.style] if self.legend else ""]
                name = ", ".join(filter(None, names))
                said.append(f"{name}: {self._course(series)}" if name else self._course(series))
        return (
            f"{self.form}. Horizontal axis: {self.time}. Vertical axis: {self.quantity}. "
            f"Drawn: {'; '.join(said)}."
        )

    def draw(self, axes: Axes, panel: int = 0) -> Axes:
        """One of the panels, with the labels and legend that they otherwise share."""
        self._panel(axes, self.panels[panel], across=1)
        self._label(axes, alone=False)
        return axes

    def _label(self, axes: Axes, alone: bool) -> None:
        axes.set_xlabel(shortened(self.time, WIDTH - 5), parse_math=False)
        axes.set_ylabel(self.quantity)
        add_legend(axes, self.legend, self.keys, alone)

    def compose(self, figure: Figure) -> None:
        many = len(self.panels)
        across = min(many, 3 if many == 3 or many > 6 else 2)
        down = math.ceil(many / across)
        resize(figure, down * {1: 24, 2: 19.5}.get(down, 15.5) + 2 + self._beneath, self.legend)
        if many == 1:
            self._panel(axes := figure.add_subplot(), self.panels[0], across)
            self._label(axes, alone=True)
            return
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
    def _beneath(self) -> float:
        """The height of what is written under the axis."""
        return 0

    @property
    def _points(self) -> np.ndarray:
        return np.array([at for panel in self.panels for own in panel.series for at in own.points])


class Curves(Panels):
    """The panels share their risks too, so that analyses can be compared."""

    keys = tuple(style.curve() for style in STYLES)
    form = "Line chart with confidence bands"

    def _course(self, series: Series) -> str:
        time, risk, _, _ = series.points[-1]
        return f"reaches {percent(risk) or 'no estimate'} at {significant(time)}"

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        for series in panel.series:
            style = STYLES[series.style]
            time, risk, low, high = np.transpose(series.points)
            axes.fill_between(time, low, high, color=style.colour, alpha=0.16, linewidth=0)
            axes.plot(time, risk, **style.curve())
        points = self._points
        highest = np.ma.masked_invalid(points[:, 1:]).filled(0).max()
        axes.update_datalim(points[:, :2])
        axes.margins(x=0)
        frame(axes, percent=True, most=ticks)
        risks = covering(0, min(highest, 1) or 1, _MOST_TICKS)
        axes.set(ylim=(0, risks[-1]), yticks=risks)


class Incidence(Curves):
    """One panel, over the numbers at risk."""

    @property
    def _beneath(self) -> float:
        return 1.4 * len(self.legend) + 2

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        super()._plot(axes, panel, ticks)
        times = sorted({time for each in panel.series for time, _ in each.counts})
        start = self._points[:, 0].min()
        axes.set_xticks(times, [look.tick_label(float(f"{time:.4g}")) for time in times])
        names = [shortened(name, 14) for name in self.legend]
        firsts = [number for each in panel.series for _, number in each.counts[:1]]
        left = max(map(width, firsts), default=0) / 2 + 1

        def write(words: str, time: float, right: float, row: int, **how: Any) -> None:
            place = {"xycoords": axes.get_xaxis_transform(), "va": "top", **how}
            look.write(axes, words, (time, 0), right, up=-4 - 1.4 * row, **place)

        write("At risk", start, -left, 0, ha="right", weight="bold")
        for row, (name, series) in enumerate(zip(names, panel.series, strict=True), 1):
            write(name, start, -left, row, ha="right", color=STYLES[series.style].colour)
            for time, number in series.counts:
                write(number, time, 0, row, ha="center")


@dataclass(frozen=True)
class RatioCurves(Panels):
    """From log ratios. Bars along the bottom show where the data lie."""

    log: bool = False  # the values along the bottom are on a log scale too
    keys = Curves.keys
    form = Curves.form

    def _course(self, series: Series) -> str:
        ends = [
            f"{ratios(ratio, math.nan, math.nan)[0] or 'no estimate'} at {significant(value)}"
            for value, ratio, _, _ in (series.points[0], series.points[-1])
        ]
        return f"from {' to '.join(ends)}"

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        logs = np.r_[0, np.ma.masked_invalid(self._points[:, 1:]).compressed()]
        reach = max(_FURTHEST, np.abs(np.nan_to_num(self._points[:, 1])).max().clip(max=50))
        ends = np.clip([logs.min() - 0.001, logs.max() + 0.001], -reach, reach)
        heights = covering(math.exp(ends[0]), math.exp(ends[1]), _MOST_TICKS, log=True)
        low, high = np.log([heights[0], heights[-1]])
        span = high - low
        low -= (0.25 if panel.shares else 0.02) * span
        high += 0.02 * span
        for series in panel.series:
            style = STYLES[series.style]
            value, *own = np.transpose(series.points)
            ratio, lower, upper = np.exp(np.clip(own, low - 1, high + 1))
            axes.fill_between(value, lower, upper, color=style.colour, alpha=0.16, linewidth=0)
            axes.plot(value, ratio, **style.curve())
            if marked := list(series.marked):
                axes.plot(value[marked], ratio[marked], ls="", **style.dots(3, hollow=True))
        if panel.shares:
            values, shares = np.transpose(panel.shares)
            edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
            density = shares / np.diff(np.log(edges) if self.log else edges).clip(min=1e-300)
            along: Keywords = {"transform": axes.get_xaxis_transform(), "color": "#c4c4c4", "lw": 0}
            axes.fill_between(
                edges, np.r_[density, 0] * 0.17 / (density.max() or 1), step="post", **along
            )
        axes.axhline(1, color=look.GREY, linewidth=0.7, zorder=1.8)
        frame(axes)
        axes.set(yscale="log", ylim=np.exp([low, high]), xscale="log" if self.log else "linear")
        look.mark(axes.yaxis, heights)
        values = self._points[:, 0]
        along_bottom = covering(values.min(), values.max(), ticks + 3, self.log)
        look.mark(axes.xaxis, along_bottom)
        if len(along_bottom) > 1:
            axes.set_xlim(along_bottom[0], along_bottom[-1])


class ObservedAgainstPredicted(Panels):
    """Observed risks against predicted ones, on equal scales."""

    keys = ()
    form = "Points with confidence intervals, about a line of equality"

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        style = STYLES[0]
        points = np.transpose(panel.series[0].points)
        predicted, observed, low, high = points
        highest = min(np.ma.masked_invalid(points).filled(0).max(), 1) or 1
        risks = covering(0, highest, min(ticks + 1, _MOST_TICKS))
        top = risks[-1]
        axes.plot([0, top], [0, top], color=look.GREY, linewidth=0.7, dashes=(4, 2))
        axes.vlines(predicted, low, high, color=style.colour, linewidth=0.8)
        axes.plot(predicted, observed, linestyle="", clip_on=False, **style.dots())
        frame(axes, percent=True)
        axes.set(xlim=(0, top), ylim=(0, top), xticks=risks, yticks=risks)
        axes.xaxis.set_major_formatter(lambda at, _: look.percent_label(at))


class Residuals(Panels):
    keys = tuple(style.dots() for style in STYLES)
    form = "Points with error bars, about a level line"

    def _plot(self, axes: Axes, panel: Panel, ticks: int) -> None:
        for at, series in enumerate(panel.series):
            style = STYLES[series.style]
            time, value, low, high = np.transpose(series.points)
            axes.axhline(series.level, color=style.colour, linewidth=0.8, dashes=(4, 2))
            bars = axes.vlines(time, low, high, color=style.colour, linewidth=0.5)
            dots = axes.plot(time, value, linestyle="", **style.dots(3.5))
            inches = (at - (len(panel.series) - 1) / 2) / 48  # analyses share their bins' times
            aside = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
            for marks in (bars, *dots):
                marks.set_transform(axes.transData + aside)
        axes.update_datalim(self._points[:, :2], updatey=False)
        frame(axes, most=ticks)
