"""A sheet to draw on, in points from its top left corner, which becomes an SVG file.

Marks go straight onto a matplotlib Figure. Axes, with their ticks and text layout, cost several
times as much as all the rest of a report.
"""

import io
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import matplotlib
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from casecohort_lib.report.lettering import SIZE, printable, shortened, width

WIDTH = 540
TALLEST = 660  # leaves room for a caption on A4 and Letter
MARGIN = 6
INK, GREY, FAINT, STRIPE = "#1a1a1a", "#595959", "#dddddd", "#f3f4f6"

Point = tuple[float, float]
Align = Literal["left", "center", "right"]


@dataclass(frozen=True)
class Style:
    colour: str
    shape: str
    dashes: Any = "-"


# Okabe and Ito's colours. Shapes and dashes tell series apart without them.
STYLES = (
    Style("#0072B2", "o"),
    Style("#D55E00", "s", (0, (5, 1.5))),
    Style("#009E73", "^", (0, (1.5, 1))),
    Style("#CC79A7", "D", (0, (5, 1, 1, 1))),
    Style("#E69F00", "v", (0, (2.5, 2.5))),
    Style("#000000", "P", (0, (8, 1.5, 1, 1, 1, 1.5))),
)

_SETTINGS: Any = {
    **{key: value for key, value in matplotlib.rcParamsDefault.items() if "backend" not in key},
    "svg.fonttype": "none",
    "svg.hashsalt": "casecohort",  # else the ids inside a file are random
    "font.sans-serif": ["Arial", "Helvetica"],
}
_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


class _Label(Text):
    """Text left for the viewer to set. As it is never measured or parsed, `$` means nothing, and
    neither the bytes nor any warning depend on which fonts this machine has."""

    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        context.set_foreground(self.get_color())
        font, angle = self.get_fontproperties(), self.get_rotation()
        x, y = self.get_position()  # the SVG renderer counts downwards too
        renderer.draw_text(context, x, y, self.get_text(), font, angle, False, self)
        context.restore()


class Canvas:
    """Later marks cover earlier ones."""

    def __init__(self) -> None:
        self._marks: list[Callable[..., Artist]] = []

    def text(
        self,
        x: float,
        y: float,
        words: str,
        align: Align = "left",
        colour: str = INK,
        bold: bool = False,
        upright: bool = False,
    ) -> None:
        """Centred on `y`, or on `x` if it is turned upright."""
        shift = 0.35 * SIZE
        x, y = (x + shift, y) if upright else (x, y + shift)
        self._marks.append(
            partial(
                _Label,
                *(round(x, 1), round(y, 1), printable(words)),
                color=colour,
                horizontalalignment=align,
                fontsize=SIZE,
                fontweight="bold" if bold else "normal",
                rotation=90 * upright,
                rotation_mode="anchor",
            )
        )

    def lines(
        self, paths: Iterable[Sequence[Point]], colour: str, weight: float = 0.7, dashes: Any = "-"
    ) -> None:
        points = [point for path in paths for point in (*path, (math.nan, math.nan))]
        self._line(points, color=colour, linewidth=weight, linestyle=dashes, solid_capstyle="butt")

    def dots(self, points: Sequence[Point], colour: str, shape: str, size: float = 4.5) -> None:
        self._line(points, color=colour, linestyle="", marker=shape, markersize=size, mew=0)

    def _line(self, points: Sequence[Point], **looks: Any) -> None:
        if points:
            xs, ys = ([round(value, 2) for value in axis] for axis in zip(*points, strict=True))
            self._marks.append(partial(Line2D, xs, ys, **looks))

    def area(self, corners: Sequence[Point], colour: str, opacity: float = 1) -> None:
        rounded = [(round(x, 2), round(y, 2)) for x, y in corners]
        self._marks.append(partial(Polygon, rounded, facecolor=colour, alpha=opacity, linewidth=0))

    def legend(self, names: Sequence[str], curves: bool = False, ruled: bool = True) -> float:
        """A key to the first of STYLES, along the top. Return where it ends."""
        x, y = float(MARGIN), 10.0
        for name, style in zip(names, STYLES, strict=False):
            name = shortened(name, WIDTH - 2 * MARGIN - 28)
            if x + 28 + width(name) > WIDTH and x > MARGIN:
                x, y = MARGIN, y + 13
            if ruled:
                dashes = style.dashes if curves else "-"
                self.lines([[(x, y), (x + 22, y)]], style.colour, 1.4, dashes)
            if not curves:
                self.dots([(x + 11, y)], style.colour, style.shape, 5)
            self.text(x + 27, y, name)
            x += 40 + width(name)
        return y + 12

    def svg(self, height: float) -> bytes:
        height = math.ceil(height)
        content = io.BytesIO()
        with _DRAWING, matplotlib.rc_context(_SETTINGS):
            figure = Figure(figsize=(WIDTH / 72, height / 72), dpi=72)
            downwards = Affine2D().scale(1, -1).translate(0, height)
            for mark in self._marks:
                figure.add_artist(mark(transform=downwards, zorder=1))
            nothing = dict.fromkeys(["Creator", "Date", "Format", "Type"])
            FigureCanvasSVG(figure).print_svg(content, metadata=nothing)  # type: ignore[no-untyped-call]
        return content.getvalue()
