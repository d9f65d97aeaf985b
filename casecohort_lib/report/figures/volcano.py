"""The volcano plot of a scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casecohort_lib.report.figures.look import GREY, STYLES, add_legend, frame, resize, write
from casecohort_lib.report.figures.names import shortened, width
from casecohort_lib.report.numbers import SMALLEST_P

_NAMED = 10


class Marker(NamedTuple):
    name: str
    estimate: float
    p_value: float
    discovered: bool
    caution: bool = False  # a hollow marker, and a dagger after the name


@dataclass(frozen=True)
class Volcano:
    markers: Sequence[Marker]  # the strongest first
    legend: tuple[str, str]  # for the others, then for the discovered
    quantity: str

    @property
    def alt_text(self) -> str:
        found = [marker.name for marker in self.markers if marker.discovered]
        text = (
            f"Volcano plot of {len(self.markers):,} terms; {len(found):,} have {self.legend[1]}. "
            f"Horizontal axis: {self.quantity}. Vertical axis: −log₁₀ p."
        )
        return f"{text} The strongest: {'; '.join(found[:_NAMED])}." if found else text

    def compose(self, figure: Figure) -> None:
        resize(figure, 35.5, self.legend)
        figure.subplots_adjust(0.09, 0.13, 0.98, 0.91)  # near the final size, for placing names
        self.draw(figure.add_subplot(), alone=True)

    def draw(self, axes: Axes, alone: bool = False) -> Axes:
        points = np.array(
            [(m.estimate, -np.log10(max(m.p_value, SMALLEST_P))) for m in self.markers]
        )
        for kind in product((False, True), repeat=2):
            discovered, caution = kind
            own = points[[(marker.discovered, marker.caution) == kind for marker in self.markers]]
            size = 4 if discovered or len(own) < 300 else 2.5
            if len(own):
                axes.plot(*own.T, ls="", clip_on=False, **STYLES[discovered].dots(size, caution))
        reach, highest = abs(points).max(axis=0)
        axes.set_xlim(-1.25 * (reach or 1), 1.25 * (reach or 1))
        axes.set(ylim=(0, 1.06 * max(highest, 2)), ylabel="−log₁₀ p")
        axes.set_xlabel(self.quantity, parse_math=False)
        axes.axvline(0, color=GREY, linewidth=0.7, zorder=1.8)
        frame(axes)
        keys = [style.dots() | {"linestyle": ""} for style in STYLES]
        add_legend(axes, self.legend, keys, alone)
        self._name(axes, points)
        return axes

    def _name(self, axes: Axes, points: np.ndarray) -> None:
        """A name is left out where it would cover another name or point: the table has them all."""
        em = rcParams["font.size"] * axes.figure.dpi / 72
        places = (axes.transData.transform(points) - axes.bbox.p0) / em
        taken = [(x - 0.25, x + 0.25, y) for x, y in places]
        for marker, point, (x, y) in zip(self.markers[:_NAMED], points, places, strict=False):
            if not marker.discovered:
                continue
            name = shortened(marker.name, 17)
            if marker.caution:
                name += " †"
            for side, align in ((1, "left"), (-1, "right")):
                left, right = sorted([x + side * 0.55, x + side * (0.55 + width(name))])
                clear = all(b < left or a > right or abs(y - c) > 1.1 for a, b, c in taken)
                if clear and left >= 0 and right <= axes.bbox.width / em:
                    write(axes, name, point, side * 0.55, ha=align, va="center")
                    taken.append((left, right, y))
                    break
