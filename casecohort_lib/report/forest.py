"""Forest plots of hazard ratios: analyses side by side, or groups above their pools."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

from casecohort_lib.report.canvas import (
    FAINT,
    GREY,
    INK,
    MARGIN,
    STRIPE,
    STYLES,
    TALLEST,
    WIDTH,
    Canvas,
    Point,
)
from casecohort_lib.report.lettering import LEADING, shortened, width, wrapped
from casecohort_lib.report.numbers import ratios
from casecohort_lib.report.scales import Scale, extent, ratio_ticks, tick_label

_ROW, _GAP = 12.0, 8.0
_WIDEST_LABEL = 185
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

    @property
    def numbers(self) -> str:
        estimate, limits = ratios(self.estimate, self.low, self.high)
        if self.kind == "range":
            return limits
        if math.isnan(self.estimate):
            return "no estimate"
        return f"{estimate} ({limits or 'no interval'})"


@dataclass(frozen=True)
class Term:
    label: str
    lines: Sequence[Line]

    @property
    def headed(self) -> bool:
        """Lines with names of their own go under the label, and others beside it."""
        return any(line.name for line in self.lines)


def forest_plots(terms: Sequence[Term], legend: Sequence[str], heading: str) -> list[bytes]:
    """As many as it takes for each to fit a printed page, all on one scale."""
    lines = [line for term in terms for line in term.lines]
    names = [*(term.label for term in terms if not term.headed), *(line.name for line in lines)]
    room = min(max(map(width, names)) + 10, _WIDEST_LABEL)
    numbers = max(width(words) for words in (heading, *(line.numbers for line in lines)))
    scale = Scale(*_range(lines), MARGIN + room + 10, WIDTH - MARGIN - numbers - 10)
    pages: list[list[Term]] = [[]]
    used, free = 0.0, TALLEST - 60 - 13 * len(legend)
    for term in terms:
        if used + _height(term, room) > free and pages[-1]:
            pages.append([])
            used = 0
        pages[-1].append(term)
        used += _height(term, room)
    return [_page(page, legend, heading, scale, room) for page in pages]


def _range(lines: Sequence[Line]) -> tuple[float, float]:
    """A few very wide intervals run off the scale, so as not to squash the rest."""
    spans = [line.high - line.low for line in lines if line.high >= line.low]
    widest = max(_WIDE, 4 * median(spans or [0]))
    usual = [line for line in lines if not line.high - line.low > widest]
    values = (value for line in usual for value in (line.estimate, line.low, line.high))
    return extent([0, *(min(max(v, -_FURTHEST), _FURTHEST) for v in values if not math.isnan(v))])


def _height(term: Term, room: float) -> float:
    if term.headed:
        return _ROW * (len(term.lines) + 1) + _GAP
    return max(_ROW * len(term.lines), LEADING * len(wrapped(term.label, room))) + _GAP


def _page(
    terms: Sequence[Term], legend: Sequence[str], heading: str, scale: Scale, room: float
) -> bytes:
    canvas = Canvas()
    top = (canvas.legend(legend) if legend else 2) + 14
    canvas.text(WIDTH - MARGIN, top - 8, heading, "right", GREY)
    placed: list[tuple[Line, float]] = []
    labels: list[tuple[float, str, bool]] = []
    upper = top
    for at, term in enumerate(terms):
        lower = upper + _height(term, room)
        if at % 2 == 0:
            canvas.area([(0, upper), (WIDTH, upper), (WIDTH, lower), (0, lower)], STRIPE)
        middle = (upper + lower) / 2
        first = middle - _ROW * (len(term.lines) - 1 - term.headed) / 2
        placed += [(line, first + _ROW * row) for row, line in enumerate(term.lines)]
        if term.headed:
            labels.append((first - _ROW, shortened(term.label, 0.9 * WIDTH), True))
        else:
            words = wrapped(term.label, room)
            start = middle - LEADING * (len(words) - 1) / 2
            labels += [(start + LEADING * row, part, False) for row, part in enumerate(words)]
        upper = lower
    _axis(canvas, scale, top, upper)
    for y, label, bold in labels:
        canvas.text(MARGIN, y, label, bold=bold)
    for line, y in placed:
        if line.name:
            canvas.text(MARGIN + 8, y, shortened(line.name, room - 8))
        canvas.text(WIDTH - MARGIN, y, line.numbers, "right")
    _marks(canvas, placed, scale)
    return canvas.svg(upper + 32)


def _axis(canvas: Canvas, scale: Scale, top: float, bottom: float) -> None:
    ticks = {scale(math.log(at)): tick_label(at) for at in ratio_ticks(scale.low, scale.high)}
    canvas.lines(([(x, top), (x, bottom + 3)] for x in ticks), FAINT, 0.5)
    base = [(scale.start, bottom), (scale.stop, bottom)]
    canvas.lines([base, [(scale(0), top), (scale(0), bottom + 3)]], GREY)
    taken: list[tuple[float, float]] = []
    for x in sorted(ticks, key=lambda x: abs(x - scale(0))):  # so that 1 always keeps its label
        reach = width(ticks[x]) / 2 + 1
        if all(abs(x - other) >= reach + its for other, its in taken):
            canvas.text(x, bottom + 10, ticks[x], "center", GREY)
            taken.append((x, reach))
    canvas.text((scale.start + scale.stop) / 2, bottom + 23, "Hazard ratio (log scale)", "center")


def _marks(canvas: Canvas, placed: Sequence[tuple[Line, float]], scale: Scale) -> None:
    """An arrowhead stands for whatever runs off the scale."""
    for index in sorted({line.style for line, _ in placed}):
        style = STYLES[index]
        bars: list[list[Point]] = []
        dots: dict[str, list[Point]] = {style.shape: [], "<": [], ">": []}
        for line, y in (each for each in placed if each[0].style == index):
            values = (line.estimate, line.low, line.high)
            left, right = any(v < scale.low for v in values), any(v > scale.high for v in values)
            dots["<"] += [(scale.start, y)] * left
            dots[">"] += [(scale.stop, y)] * right
            bounded = not (math.isnan(line.low) or math.isnan(line.high))
            if line.kind == "pool" and bounded and not (left or right):
                x = scale(line.estimate)
                ends = (scale(line.low), y), (scale(line.high), y)
                canvas.area([ends[0], (x, y - 4), ends[1], (x, y + 4)], style.colour)
                canvas.lines([[(x, y - 4), (x, y + 4)]], INK, 0.5)
                continue
            if bounded:
                bars.append([(scale(line.low), y), (scale(line.high), y)])
            if scale.low <= line.estimate <= scale.high:
                dots[style.shape].append((scale(line.estimate), y))
        canvas.lines(bars, style.colour, 1.3)
        for shape, points in dots.items():
            canvas.dots(points, style.colour, shape, 5)
