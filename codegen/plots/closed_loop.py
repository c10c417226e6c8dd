"""The picture of a closed loop: the plant, the controls, and the time that each step took."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.model.model import Model, names
from codegen.studies.closed_loop import ClosedLoop
from codegen.support.panels import COLOURS, MOST_PANELS, add_legend, draw, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAR_OFF = 1e100  # Matplotlib cannot lay out an axis up to the largest number.


def plot_closed_loop(title: str, plant: Model, loop: ClosedLoop) -> "Figure":
    """Of a large model it shows the inputs and the first states."""
    moving = names((*plant.states, *plant.algebraics))
    paths = dict(zip(moving, np.vstack([loop.path.states, loop.path.algebraics]), strict=True))
    inputs = {name: f"{name} (control)" for name in names(plant.controls)}
    inputs |= {name: f"{name} (parameter)" for name in names(plant.parameters) if name in loop}
    inputs = dict(list(inputs.items())[: MOST_PANELS // 2])
    shown = {name: name for name in moving[: MOST_PANELS - 1 - len(inputs)]} | inputs
    figure, grid = panels(title, [*shown.values(), "seconds for a step"])

    for axes, name in zip(grid, shown, strict=False):
        if name in paths:
            axes.plot(loop.path.times, paths[name], color=COLOURS[0], label="plant")
        else:
            draw(axes, loop.t, loop[name][: len(loop.t) - 1], color=COLOURS[0])
        if name in loop.measured and (loop.measured[name] != loop[name][:-1]).any():
            seen = np.where(np.abs(loop.measured[name]) < _FAR_OFF, loop.measured[name], np.nan)
            axes.plot(loop.t[:-1], seen, ".", color=COLOURS[1], markersize=3, label="measured")
        _draw_limits(axes, plant, name)
    _draw_latency(grid[-1], loop)
    add_legend(figure)
    return figure


def _draw_limits(axes: "Axes", plant: Model, name: str) -> None:
    """Those on this variable alone that come near it."""
    low, high = axes.get_ylim()
    for limit in plant.limits:
        alone = limit.expression.is_symbolic() and limit.expression.name() == name
        if alone and limit.at == "path" and limit.window[0] == 0:
            for side in (limit.lower, limit.upper):
                if abs(side - (low + high) / 2) <= high - low:
                    axes.axhline(side, color="0.3", linestyle="--", linewidth=1, label="limit")


def _draw_latency(axes: "Axes", loop: ClosedLoop) -> None:
    t, seconds = loop.t[:-1], loop.latency.samples
    axes.plot(t, seconds, ".", color=COLOURS[2], label="whole step")
    if loop.feedback:
        axes.plot(t, loop.feedback.samples, ".", color=COLOURS[4], label="feedback")
    if failed := loop.failures:
        axes.plot(t[failed], seconds[failed], "x", color="black", label="failed step")
    axes.set_yscale("log" if seconds.any() else "linear")
