"""The paper's Figure 1: each method's efficiency relative to the whole cohort, or to its rival."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casecohort_lib.simulation.population import PARAMETERS
from casecohort_lib.simulation.summary import CONFIDENCE, SETTING
from casecohort_lib.stats.wald import normal_quantile

# Okabe and Ito's colours; the shapes tell the methods apart without them.
_COLOURS = ("#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#CC79A7")
_SHAPES = "osD^vP"
_LABELS = ("β₁", "β₂", "β₃", "log risk\na", "log risk\nb", "log risk\nc")
_PANELS_ACROSS = 4


@dataclass(frozen=True)
class Efficiency:
    """A panel for each scenario."""

    summary: pd.DataFrame

    def compose(self, figure: Figure) -> None:
        """Draw the panels on this figure."""
        table = self.summary[self.summary["statistic"] == "relative_efficiency"]
        panels = list(table.groupby(SETTING, dropna=False, sort=False))
        across = min(len(panels), _PANELS_ACROSS)
        down = math.ceil(len(panels) / across)
        figure.set_size_inches(3 + 3.3 * across, 1.2 + 2.4 * down)
        grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for axes, (setting, cells) in zip(grid, panels, strict=False):
            _draw_panel(axes, cells)
            axes.set_title(_title(*setting))
        for unused in grid[len(panels) :]:
            unused.set_visible(False)
        references = " or ".join(table["relative_to"].unique())
        figure.supylabel(f"Efficiency relative to {references}")
        figure.supxlabel(
            f"Ratios of empirical variances, with {CONFIDENCE:.0%} Monte Carlo intervals",
            fontsize="small",
        )
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right upper")


def _draw_panel(axes: Axes, cells: pd.DataFrame) -> None:
    methods = list(cells.groupby("method", sort=False))
    for at, (method, rows) in enumerate(methods):
        offset = 0.7 * ((at + 0.5) / len(methods) - 0.5)
        axes.errorbar(
            np.array([PARAMETERS.index(name) for name in rows["parameter"]]) + offset,
            rows["value"],
            normal_quantile(CONFIDENCE) * rows["monte_carlo_error"],
            fmt=_SHAPES[at],
            color=_COLOURS[at],
            markersize=5,
            linewidth=1,
            label=method,
        )
    axes.axhline(1, color="0.3", linewidth=0.8)
    axes.set_xticks(range(len(PARAMETERS)), _LABELS, fontsize="small")
    axes.set_xlim(-0.5, len(PARAMETERS) - 0.5)
    axes.grid(axis="y", color="0.9")


def _title(*setting: Any) -> str:
    _, n, k, p_y, kept_noncases, kept_cases = setting
    title = f"n = {n:,}, K = {k}, p = {p_y:g}"
    return title if pd.isna(kept_cases) else f"{title}, kept {kept_noncases:g}/{kept_cases:g}"
