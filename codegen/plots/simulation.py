"""The picture of a simulation."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.model.series import Series
from codegen.model.vectors import grouped
from codegen.support.panels import MOST_PANELS, member_colours, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_simulation(title: str, series: Series, *, log: bool = False) -> "Figure":
    """Of a large model it shows the quantities that move most."""
    moves = {name: np.ptp(np.nan_to_num(row, posinf=0, neginf=0)) for name, row in series.items()}
    groups = grouped(series)
    most = sorted(groups, key=lambda name: -max(map(moves.__getitem__, groups[name])))[:MOST_PANELS]
    shown = [name for name in groups if name in most]
    if len(shown) < len(groups):
        title += f": the {len(shown)} of {len(groups)} quantities that move most"
    figure, grid = panels(title, shown or [""])
    first = int(log)  # A logarithmic axis has no place for t = 0.
    for axes, name in zip(grid, shown, strict=False):
        for one, colour in zip(groups[name], member_colours(len(groups[name])), strict=True):
            axes.plot(series.t[first:], series[one][first:], color=colour)
        if log:
            axes.set_xscale("log")
    return figure
