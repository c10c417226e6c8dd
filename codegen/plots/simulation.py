"""The picture of a simulation."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.model.series import Series
from codegen.support.panels import COLOURS, MOST_PANELS, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_simulation(title: str, series: Series, *, log: bool = False) -> "Figure":
    """Of a large model it shows the quantities that move most."""
    moves = {name: np.ptp(np.nan_to_num(row, posinf=0, neginf=0)) for name, row in series.items()}
    most = sorted(moves, key=lambda name: -moves[name])[:MOST_PANELS]
    shown = [name for name in series if name in most]
    if len(shown) < len(series):
        title += f": the {len(shown)} of {len(series)} quantities that move most"
    figure, grid = panels(title, shown or [""])
    first = int(log)  # A logarithmic axis has no place for t = 0.
    for axes, name in zip(grid, shown, strict=False):
        axes.plot(series.t[first:], series[name][first:], color=COLOURS[0])
        if log:
            axes.set_xscale("log")
    return figure
