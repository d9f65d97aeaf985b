"""Any figure as SVG, PDF or PNG, in bytes that depend on neither the clock nor a user's style."""

import io
import logging
import re
import threading
from contextlib import ExitStack
from typing import Any, Literal, Protocol

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from casecohort_lib.report.figures.look import SETTINGS
from casecohort_lib.report.figures.names import FONTS

_UNDATED: dict[str, Any] = {
    "svg": dict.fromkeys(["Creator", "Date", "Format", "Type"]),
    "pdf": dict.fromkeys(["Creator", "Producer", "CreationDate"]),
    "png": {"Software": None},
}
_EAST_ASIAN = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic")
_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


class Drawing(Protocol):
    def compose(self, figure: Figure) -> None:
        """Give an empty figure its size and its axes, and draw on them."""


def saved(drawing: Drawing, kind: Literal["svg", "pdf", "png"]) -> bytes:
    """The viewer sets an SVG's text. The other kinds hold the letters themselves, so they borrow
    East Asian ones from this machine, and matplotlib warns of any that it cannot find."""
    installed = [name for name in _EAST_ASIAN if name in get_font_names()]
    fonts = FONTS if kind == "svg" else [FONTS[0], *installed]
    content = io.BytesIO()
    with _DRAWING, matplotlib.style.context(["default", SETTINGS]), ExitStack() as undo:
        matplotlib.rcParams["font.family"] = fonts
        log = logging.getLogger("matplotlib.font_manager")  # which would say that boxes lack a bold
        log.addFilter(quiet := lambda record: FONTS[1] not in record.getMessage())
        undo.callback(log.removeFilter, quiet)
        figure = Figure()
        drawing.compose(figure)
        ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06).execute(figure)
        for axes in figure.axes:  # the solver's last digits vary, and would reach an SVG's ids
            axes.set_position(Bbox(axes.get_position().get_points().round(5)))
        figure.savefig(content, format=kind, dpi=300, metadata=_UNDATED[kind])
    if kind != "svg":
        return content.getvalue()
    named = rb"\1Arial, Helvetica, sans-serif"  # no wider than the font that was measured
    return re.sub(rb'(<text [^>]*font-family: )[^;"]*', named, content.getvalue())
