"""The volcano plot of a scan."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from casecohort_lib.report.canvas import GREY, STYLES, WIDTH, Align, Canvas
from casecohort_lib.report.lettering import LEADING, shortened, width
from casecohort_lib.report.scales import Scale, extent, frame

_NAMED = 10
_BOTTOM = 300


class Marker(NamedTuple):
    name: str
    estimate: float
    p_value: float
    discovered: bool


def volcano_plot(markers: Sequence[Marker], legend: tuple[str, str], quantity: str) -> bytes:
    """`markers` come strongest first; `legend` names the others, then the discovered."""
    canvas = Canvas()
    top = canvas.legend(legend, ruled=False) + 6
    heights = [-math.log10(max(marker.p_value, 1e-300)) for marker in markers]
    reach = 1.25 * max(abs(marker.estimate) for marker in markers)
    x = Scale(*extent([-reach, reach], 0), 48, WIDTH - 16)
    y = Scale(0, 1.06 * max(*heights, 2), _BOTTOM, top)
    frame(canvas, x, y)
    canvas.lines([[(x(0), y.start), (x(0), y.stop)]], GREY)
    points = [(x(marker.estimate), y(h)) for marker, h in zip(markers, heights, strict=True)]
    for discovered, style in zip((False, True), STYLES, strict=False):
        own = [p for p, m in zip(points, markers, strict=True) if m.discovered == discovered]
        canvas.dots(own, style.colour, style.shape, 4 if discovered or len(own) < 300 else 2.5)

    # A name is left out where it would cover another name or point: the table has them all.
    taken = [(across - 2, across + 2, up) for across, up in points]
    for marker, (across, up) in zip(markers[:_NAMED], points, strict=False):
        name = shortened(marker.name, 150)
        sides: list[tuple[Align, float, float]] = [
            ("left", across + 5, across + 5),
            ("right", across - 5, across - 5 - width(name)),
        ]
        for align, anchor, left in sides if marker.discovered else ():
            right = left + width(name)
            clear = all(b < left or a > right or abs(up - c) > 0.8 * LEADING for a, b, c in taken)
            if clear and x.start <= left and right <= WIDTH:
                canvas.text(anchor, up, name, align)
                taken.append((left, right, up))
                break
    canvas.text((x.start + x.stop) / 2, _BOTTOM + 24, quantity, "center")
    canvas.text(10, (top + _BOTTOM) / 2, "−log₁₀ p", "center", upright=True)
    return canvas.svg(_BOTTOM + 34)
