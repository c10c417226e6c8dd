"""The picture of a fit: readings and model above, and the residuals below."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.estimation.fitting.residuals import Residuals, Shot
from codegen.support.panels import COLOURS, MOST_PANELS, add_legend, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 300


def plot_fit(title: str, residuals: Residuals, shot: Shot) -> "Figure":
    """A panel for each measured column, and one for its residuals."""
    experiments = residuals.experiments
    shown = list(dict.fromkeys(name for one in experiments for name in one.measured))
    shown = shown[: MOST_PANELS // 2]
    figure, grid = panels(
        title, [text for name in shown for text in (name, f"{name}: data - model")], pairs=True
    )
    for number, one in enumerate(experiments):
        times, curves = residuals.curves(shot, number, np.linspace(0, one.times[-1], _CURVE_POINTS))
        misfits = one.readings - curves[np.searchsorted(times, one.times)]
        which = f", experiment {number + 1}" * (1 < len(experiments) <= len(COLOURS))
        colour = COLOURS[number % len(COLOURS)]
        for column, name in enumerate(one.measured):
            if name in shown:
                values, errors = grid[2 * shown.index(name) :][:2]
                values.plot(
                    one.times, one.readings[:, column], ".", color=colour, label=f"data{which}"
                )
                values.plot(
                    times, curves[:, column], color=colour, linewidth=1, label=f"model{which}"
                )
                errors.plot(one.times, misfits[:, column], ".", color=colour)
    for errors in grid[1::2]:
        errors.axhline(0, color="0.3", linewidth=1)
    add_legend(figure)
    return figure
