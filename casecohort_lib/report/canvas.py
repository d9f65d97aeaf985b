"""A sheet to draw on, in points from its top left corner, which becomes an SVG file.

Marks go straight to matplotlib's SVG renderer. Importing its Figure and Axes, and laying out their
ticks and text, would cost more than all the rest of a report.
"""

import io
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

import matplotlib
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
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
    dashes: Sequence[float] = ()  # on, off, ..., in line widths


# Okabe and Ito's colours. Shapes and dashes tell series apart without them.
STYLES = (
    Style("#0072B2", "o"),
    Style("#D55E00", "s", (5, 1.5)),
    Style("#009E73", "^", (1.5, 1)),
    Style("#CC79A7", "D", (5, 1, 1, 1)),
    Style("#E69F00", "v", (2.5, 2.5)),
    Style("#000000", "P", (8, 1.5, 1, 1, 1, 1.5)),
)

_SETTINGS: Any = {
    **{key: value for key, value in matplotlib.rcParamsDefault.items() if "backend" not in key},
    "svg.fonttype": "none",
    "svg.hashsalt": "casecohort",  # else the ids inside a file are random
    "font.sans-serif": ["Arial", "Helvetica"],
}
_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


class Canvas:
    """Later marks cover earlier ones."""

    def __init__(self) -> None:
        self._marks: list[Callable[[RendererBase, GraphicsContextBase, Affine2D], None]] = []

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
        """Centred on `y`, or on `x` if it is turned upright.

        The viewer sets the text. As it is never measured or parsed here, `$` means nothing, and
        neither the bytes nor any warning depend on which fonts this machine has.
        """
        shift = 0.35 * SIZE
        x, y = (round(at, 1) for at in ((x + shift, y) if upright else (x, y + shift)))
        words = printable(words)

        def draw(renderer: RendererBase, pen: GraphicsContextBase, place: Affine2D) -> None:
            font = FontProperties(size=SIZE, weight="bold" if bold else "normal")
            anchor = Text(x, y, horizontalalignment=align, rotation_mode="anchor", transform=place)
            pen.set_foreground(colour)
            renderer.draw_text(pen, x, y, words, font, 90 * upright, False, anchor)

        self._marks.append(draw)

    def lines(
        self,
        paths: Iterable[Sequence[Point]],
        colour: str,
        weight: float = 0.7,
        dashes: Sequence[float] = (),
    ) -> None:
        points = [point for path in paths for point in (*path, (math.nan, math.nan))]

        def draw(renderer: RendererBase, pen: GraphicsContextBase, place: Affine2D) -> None:
            pen.set_foreground(colour)
            pen.set_linewidth(weight)
            pen.set_dashes(0, [round(weight * length, 2) for length in dashes] or None)
            renderer.draw_path(pen, _path(points), place)

        self._marks += [draw] * bool(points)

    def dots(self, points: Sequence[Point], colour: str, shape: str, size: float = 4.5) -> None:
        def draw(renderer: RendererBase, pen: GraphicsContextBase, place: Affine2D) -> None:
            marker = MarkerStyle(shape)
            sized = marker.get_transform() + Affine2D().scale(size)
            pen.set_linewidth(0)
            fill = to_rgba(colour)
            renderer.draw_markers(pen, marker.get_path(), sized, _path(points), place, fill)

        self._marks += [draw] * bool(points)

    def area(self, corners: Sequence[Point], colour: str, opacity: float = 1) -> None:
        def draw(renderer: RendererBase, pen: GraphicsContextBase, place: Affine2D) -> None:
            pen.set_linewidth(0)
            renderer.draw_path(pen, _path(corners), place, to_rgba(colour, opacity))

        self._marks.append(draw)

    def legend(self, names: Sequence[str], curves: bool = False, ruled: bool = True) -> float:
        """A key to the first of STYLES, along the top. Return where it ends."""
        x, y = float(MARGIN), 10.0
        for name, style in zip(names, STYLES, strict=False):
            name = shortened(name, WIDTH - 2 * MARGIN - 28)
            if x + 28 + width(name) > WIDTH and x > MARGIN:
                x, y = MARGIN, y + 13
            if ruled:
                dashes = style.dashes if curves else ()
                self.lines([[(x, y), (x + 22, y)]], style.colour, 1.4, dashes)
            if not curves:
                self.dots([(x + 11, y)], style.colour, style.shape, 5)
            self.text(x + 27, y, name)
            x += 40 + width(name)
        return y + 12

    def svg(self, height: float) -> bytes:
        height = math.ceil(height)
        content = io.StringIO()
        downwards = Affine2D().scale(1, -1).translate(0, height)
        nothing = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        with _DRAWING, matplotlib.rc_context(_SETTINGS):
            renderer: Any = cast(Any, RendererSVG)(WIDTH, height, content, metadata=nothing)
            paper = Canvas()  # else dark viewers show dark text on nothing
            paper.area([(0, 0), (WIDTH, 0), (WIDTH, height), (0, height)], "white")
            for draw in (*paper._marks, *self._marks):
                draw(renderer, renderer.new_gc(), downwards)
            renderer.finalize()
        return content.getvalue().encode()


def _path(points: Sequence[Point]) -> Path:
    path = Path([(round(x, 2), round(y, 2)) for x, y in points])
    path.should_simplify = False
    return path
