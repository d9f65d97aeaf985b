"""What all figures share: colours, sizes, the grid and the legend."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from casecohort_lib.report.figures.names import shortened, width

Keywords = dict[str, Any]  # for matplotlib

SIZE = 9  # of text, in points. Other lengths are in ems, which are multiples of it.
WIDTH = 60
INK = "#1a1a1a"
GREY = "#595959"
FAINT = "#dddddd"
STRIPE = "#f3f4f6"
SETTINGS: Keywords = {
    **dict.fromkeys(["font.size", "axes.titlesize", "figure.labelsize"], SIZE),
    **dict.fromkeys(["text.color", "axes.labelcolor"], INK),
    **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], GREY),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
    "axes.axisbelow": True,
    "legend.borderaxespad": 0.2,
    "legend.columnspacing": 1.5,
    "legend.handlelength": 2.4,
    "pdf.fonttype": 42,  # TrueType, which journals ask for
    "svg.fonttype": "none",
    "svg.hashsalt": "casecohort",  # else the ids inside a file are random
}


class Style(NamedTuple):
    colour: str
    shape: str
    dashes: tuple[float, ...] = ()  # on, off, ..., in line widths

    def dots(self, size: float = 5, hollow: bool = False) -> Keywords:
        face, edge = ("white", 1) if hollow else (self.colour, 0)
        return {"color": self.colour, "marker": self.shape, "ms": size, "mfc": face, "mew": edge}

    def curve(self) -> Keywords:
        return {"color": self.colour, "dashes": self.dashes, "lw": 1.4}


# Okabe and Ito's colours. Shapes and dashes tell series apart without them.
STYLES = (
    Style("#0072B2", "o"),
    Style("#D55E00", "s", (5, 1.5)),
    Style("#009E73", "^", (1.5, 1)),
    Style("#CC79A7", "D", (5, 1, 1, 1)),
    Style("#E69F00", "v", (2.5, 2.5)),
    Style("#000000", "P", (8, 1.5, 1, 1, 1, 1.5)),
)


def resize(figure: Figure, height: float, legend: Sequence[str], wide: float = WIDTH) -> None:
    """With room for the legend on top of `height`."""
    if legend:
        height += 1.5 * math.ceil(len(legend) / _columns(legend)) + 1
    figure.set_size_inches(round(wide * SIZE) / 72, round(height * SIZE) / 72)


def _columns(names: Sequence[str]) -> int:
    widths = [width(name) + 5 for name in names]
    return max(1, len(names) if sum(widths) < WIDTH else int(WIDTH // max(widths)))


def add_legend(axes: Axes, names: Sequence[str], keys: Sequence[Keywords], alone: bool) -> None:
    """Along the top of the figure if that is ours `alone`, or else inside the axes."""
    if names:
        handles = [Line2D([], [], **key) for key in keys[: len(names)]]
        labels = [shortened(name, WIDTH - 6) for name in names]
        above = partial(axes.figure.legend, loc="outside upper left", ncols=_columns(names))
        for text in (above if alone else axes.legend)(handles, labels).get_texts():
            text.set_parse_math(False)


def write(
    axes: Axes, words: str, point: tuple[float, float], ems: float, *, up: float = 0, **how: Any
) -> None:
    """Plain text, so far to the right of a point, and above it."""
    how |= {"textcoords": "offset fontsize", "annotation_clip": False, "parse_math": False}
    axes.annotate(words, point, (ems, up), **how)


def tick_label(value: float) -> str:
    """Rounded, as a tick at 0 may miss it by a hair."""
    return f"{round(value, 14):z,.8g}".replace("-", "−")


def percent_label(share: float) -> str:
    return f"{tick_label(100 * share)}%"


def mark(axis: Axis, ticks: Sequence[float]) -> None:
    """These ticks and no others. Call it after setting the scale, which brings its own."""
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda at, _: tick_label(at))


def frame(axes: Axes, percent: bool = False, most: int = 8) -> None:
    """Level grid lines over a base line, with round numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(lambda at, _: tick_label(at))
    axes.yaxis.set_major_formatter(lambda at, _: percent_label(at) if percent else tick_label(at))
    axes.grid(axis="y", color=FAINT, linewidth=0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "top", "right"]].set_visible(False)
