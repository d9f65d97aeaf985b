"""Any figure as SVG, PDF or PNG, in bytes that depend on neither the clock nor a user's style."""

import io
import logging
import re
import threading
from collections.abc import Collection
from contextlib import ExitStack
from typing import Literal, Protocol

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from casecohort_lib.report.figures.look import SETTINGS, Keywords
from casecohort_lib.report.figures.names import FONTS

Kind = Literal["svg", "pdf", "png", "word"]
"""The last is a coarser PNG for the Word file, which every run writes."""

_FORMATS: dict[Kind, Keywords] = {
    "svg": {"format": "svg", "metadata": dict.fromkeys(["Creator", "Date", "Format", "Type"])},
    "pdf": {"format": "pdf", "metadata": dict.fromkeys(["Creator", "Producer", "CreationDate"])},
    "png": {"format": "png", "metadata": {"Software": None}, "dpi": 300},
    "word": {
        "format": "png",
        "metadata": {"Software": None},
        "dpi": 180,
        "pil_kwargs": {"compress_level": 3},
    },
}
_EAST_ASIAN = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic")
_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


class Composition(Protocol):
    def compose(self, figure: Figure) -> None:
        """Give an empty figure its size and its axes, and draw on them."""


class Drawing(Composition, Protocol):
    def draw(self, axes: Axes) -> Axes:
        """Draw on somebody else's axes."""

    @property
    def alt_text(self) -> str:
        """What it shows, for someone who cannot see it."""


def saved(drawing: Composition, kind: Kind) -> bytes:
    return saved_as(drawing, [kind])[kind]


def saved_as(drawing: Composition, kinds: Collection[Kind]) -> dict[Kind, bytes]:
    """Laid out once. The viewer sets an SVG's text. The other kinds hold the letters themselves,
    so they borrow East Asian ones from this machine, and have a box for any that it lacks."""
    installed = [name for name in _EAST_ASIAN if name in get_font_names()]
    found = {}
    with _DRAWING, matplotlib.style.context(["default", SETTINGS]), ExitStack() as undo:
        matplotlib.rcParams["font.family"] = FONTS
        log = logging.getLogger("matplotlib.font_manager")  # which would say that boxes lack a bold
        log.addFilter(quiet := lambda record: FONTS[1] not in record.getMessage())
        undo.callback(log.removeFilter, quiet)
        figure = Figure()
        drawing.compose(figure)
        ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06).execute(figure)
        for axes in figure.axes:  # the solver's last digits vary, and would reach an SVG's ids
            axes.set_position(Bbox(axes.get_position().get_points().round(5)))
        for kind in (each for each in _FORMATS if each in kinds):
            for text in figure.findobj(Text) if installed and kind != "svg" else ():
                text.set_fontfamily([FONTS[0], *installed, FONTS[1]])
            figure.savefig(content := io.BytesIO(), **_FORMATS[kind])
            found[kind] = content.getvalue()
    if "svg" in found:
        named = rb"\1Arial, Helvetica, sans-serif"  # no wider than the font that was measured
        found["svg"] = re.sub(rb'(<text [^>]*font-family: )[^;"]*', named, found["svg"])
    return found
