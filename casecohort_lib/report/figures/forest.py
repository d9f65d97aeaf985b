"""Forest plots of hazard ratios: analyses side by side, or groups above their pools."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casecohort_lib.report.figures import look
from casecohort_lib.report.figures.names import BOLD, shortened, width, wrapped
from casecohort_lib.report.numbers import ratios
from casecohort_lib.stats.round_numbers import covering

# Lengths are in ems, which are also the units of the y axis.
_ROW = 4 / 3
_GAP = 0.9
_WIDEST_LABEL = 21
_WIDEST_HEADING = 48
_WIDEST_MARGIN = 27  # a longer heading runs over the plot
_MOST_TICKS = 7
_MOST_DESCRIBED = 20  # lines, in the alt text
_TALLEST = 66  # leaves room for a caption on A4 and Letter
_FURTHEST = math.log(1000)
_WIDE = math.log(100)


@dataclass(frozen=True)
class Line:
    """On the log scale. What is NaN is not drawn."""

    estimate: float
    low: float
    high: float
    style: int = 0
    name: str = ""
    kind: Literal["point", "pool", "range"] = "point"
    caution: bool = False  # a hollow marker, and a dagger for the caption to explain
    size: str = ""  # its cases and people

    @property
    def numbers(self) -> str:
        estimate, limits = ratios(self.estimate, self.low, self.high)
        if self.kind != "range":
            limits = f"{estimate} ({limits or 'no interval'})" if estimate else "no estimate"
        return f"{limits} †" if self.caution else limits


@dataclass(frozen=True)
class Entry:
    """One term's lines, with their label."""

    label: str
    lines: Sequence[Line]

    @property
    def headed(self) -> bool:
        """Lines with names of their own go under the label, and others beside it."""
        return any(line.name for line in self.lines)

    @property
    def height(self) -> float:
        rows = len(self.lines) + 1 if self.headed else len(wrapped(self.label, _WIDEST_LABEL))
        return _ROW * max(rows, len(self.lines)) + _GAP


@dataclass(frozen=True)
class Forest:
    terms: Sequence[Entry]
    legend: Sequence[str]
    heading: str  # of the column of numbers
    quantity: str = "Hazard ratio"
    size_heading: str = ""  # of the column of the lines' sizes
    start: int = 0  # with `stop`, the terms drawn; all of them set the scale and the columns
    stop: int | None = None

    def pages(self) -> list["Forest"]:
        """As few as fit a printed page, of about equal height. None has a single line."""
        room = _TALLEST - 1.5 * len(self.legend)
        fewest = len(self._starts(room))
        while room > _ROW and len(self._starts(room - _ROW)) == fewest > 1:
            room -= _ROW
        ends = [*self._starts(room), len(self.terms)]
        at = 1
        while at < len(ends) - 1:
            sides = self.terms[ends[at - 1] : ends[at]], self.terms[ends[at] : ends[at + 1]]
            if any(sum(len(term.lines) for term in side) == 1 for side in sides):
                del ends[at]  # one more line fits in the room that is left for the caption
            else:
                at += 1
        return [replace(self, start=start, stop=stop) for start, stop in pairwise(ends)]

    def _starts(self, room: float) -> list[int]:
        """Each page's first term, if pages of this height are filled in turn."""
        starts = [0]
        used = 0.0
        for at, term in enumerate(self.terms):
            if used and used + term.height > room:
                starts.append(at)
                used = 0
            used += term.height
        return starts

    @property
    def alt_text(self) -> str:
        said = []
        for term in self.terms[self.start : self.stop]:
            for line in term.lines:
                names = [term.label, line.name, self.legend[line.style] if self.legend else ""]
                said.append(f"{', '.join(filter(None, names))}: {line.numbers}")
        if len(said) > _MOST_DESCRIBED:
            said[_MOST_DESCRIBED:] = [f"and {len(said) - _MOST_DESCRIBED:,} more"]
        return f"Forest plot on a log scale, of {self.heading}. {'; '.join(said)}."

    def compose(self, figure: Figure) -> None:
        height = sum(term.height for term in self.terms[self.start : self.stop]) + 5.2
        look.resize(figure, height, self.legend, max(look.WIDTH, sum(self._columns()) + 15))
        self.draw(figure.add_subplot(), alone=True)

    def draw(self, axes: Axes, alone: bool = False) -> Axes:
        """Names and numbers stand beside the axes. If it is `alone`, stripes cross the figure."""
        left, right = self._columns()
        low, high = _limits([line for term in self.terms for line in term.lines])
        ticks = covering(math.exp(low), math.exp(high), _MOST_TICKS, log=True)
        limits = _padded(math.log(ticks[0]), math.log(ticks[-1]))
        _write(axes, right, 0, self.heading, color=look.GREY, va="bottom")
        if self._size_column:
            _write(axes, -1, 0, self.size_heading, color=look.GREY, va="bottom", ha="right")
        top = 0.0
        reach = (-9, 9) if alone else (0, 1)
        for at, term in enumerate(self.terms[self.start : self.stop]):
            if at % 2 == 0:
                stripe = axes.axhspan(top, top + term.height, *reach, fc=look.STRIPE, lw=0)
                stripe.set(zorder=0, clip_on=False, in_layout=False)
            middle = top + term.height / 2
            above = len(term.lines) - (2 if term.headed else 1)
            first = middle - _ROW * above / 2
            if term.headed:
                _write(
                    axes, -left, first - _ROW, shortened(term.label, _WIDEST_HEADING), weight="bold"
                )
            else:
                _write(axes, -left, middle, "\n".join(wrapped(term.label, _WIDEST_LABEL)))
            for row, line in enumerate(term.lines):
                _write(axes, 1 - left, first + _ROW * row, shortened(line.name, _WIDEST_LABEL - 1))
                _write(axes, right, first + _ROW * row, line.numbers)
                if line.size:
                    _write(axes, -1, first + _ROW * row, line.size, ha="right")
                _mark(axes, line, first + _ROW * row, limits)
            top += term.height
        axes.set(xlabel=f"{self.quantity} (log scale)")
        _ratio_axis(axes, limits, ticks)
        axes.set(ylim=(top, 0), yticks=[])
        look.add_legend(axes, self.legend, [style.dots() for style in look.STYLES], alone)
        return axes

    @property
    def _size_column(self) -> float:
        """Its width, which is 0 if no line has a size."""
        sizes = [line.size for term in self.terms for line in term.lines if line.size]
        return max(map(width, sizes)) + 1 if sizes else 0

    def _columns(self) -> tuple[float, float]:
        """The widths of the names with any sizes, and of the numbers."""
        lines = [line for term in self.terms for line in term.lines]
        labels = [width(term.label) for term in self.terms if not term.headed]
        left = min(max([*labels, *(width(line.name) + 1 for line in lines)]), _WIDEST_LABEL)
        headings = [BOLD * width(term.label) for term in self.terms if term.headed]
        left = max(left + self._size_column, min(max(headings, default=0), _WIDEST_MARGIN))
        return left + 2, max(map(width, [self.heading, *(line.numbers for line in lines)])) + 1.2


def _write(axes: Axes, ems: float, y: float, words: str, **font: str) -> None:
    """Starting so far left of the axes, or ending so far right of them."""
    font = {"ha": "right" if ems > 0 else "left", "va": "center", **font}
    look.write(axes, words, (ems > 0, y), ems, up=0, xycoords=axes.get_yaxis_transform(), **font)


def _limits(lines: Sequence[Line]) -> tuple[float, float]:
    """A few very wide intervals run off the scale, so as not to squash the rest."""
    spans = [line.high - line.low for line in lines if line.high >= line.low]
    widest = max(_WIDE, 4 * median(spans or [0]))
    usual = [line for line in lines if not line.high - line.low > widest]
    values = [0, *(value for line in usual for value in (line.estimate, line.low, line.high))]
    low, high = np.clip([np.nanmin(values), np.nanmax(values)], -_FURTHEST, _FURTHEST)
    return (low, high) if low < high else (-1, 1)


def _padded(low: float, high: float) -> tuple[float, float]:
    """With room for a marker at either end."""
    padding = 0.03 * (high - low)
    return low - padding, high + padding


def _ratio_axis(axes: Axes, limits: tuple[float, float], ticks: Sequence[float]) -> None:
    axes.set(xscale="log", xlim=np.exp(limits))
    look.mark(axes.xaxis, ticks)
    axes.grid(axis="x", color=look.FAINT, linewidth=0.5)
    axes.axvline(1, color=look.GREY, linewidth=0.7, zorder=1.8)
    axes.spines[["left", "top", "right"]].set_visible(False)


def _mark(axes: Axes, line: Line, y: float, limits: tuple[float, float]) -> None:
    """An arrowhead stands for whatever runs off the scale."""
    style = look.STYLES[line.style]
    values = np.array([line.estimate, line.low, line.high])
    x, low, high = np.exp(values.clip(*limits))
    dots = style.dots(hollow=line.caution)
    if line.kind == "pool" and (values.clip(*limits) == values).all():
        corners = [low, x, high, x], [y, y - 0.45, y, y + 0.45]
        axes.fill(*corners, fc=dots["mfc"], ec=style.colour, lw=dots["mew"], zorder=2)
        axes.plot([x, x], [y - 0.45, y + 0.45], color=look.INK, linewidth=0.5)
        return
    axes.plot([low, high], [y, y], color=style.colour, linewidth=1.3, solid_capstyle="butt")
    if limits[0] <= line.estimate <= limits[1]:
        axes.plot(x, y, **dots)
    for shape, end, off in ("<", 0, values < limits[0]), (">", 1, values > limits[1]):
        if off.any():
            axes.plot(math.exp(limits[end]), y, clip_on=False, **dots)[0].set_marker(shape)
