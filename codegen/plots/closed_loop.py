"""The picture of a closed loop: the plant, the controls, and the time that each step took."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.model.model import Model, names
from codegen.numerics.arrays import Array
from codegen.studies.closed_loop import ClosedLoop
from codegen.support.panels import COLOURS, MOST_PANELS, add_legend, draw, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAR_OFF = 1e100  # Matplotlib cannot lay out an axis up to the largest number.


def plot_closed_loop(title: str, plant: Model, loop: ClosedLoop) -> "Figure":
    """Of a large model it shows the inputs, what is measured, and the first states."""
    moving = names((*plant.states, *plant.algebraics))
    paths = dict(zip(moving, np.vstack([loop.path.states, loop.path.algebraics]), strict=True))
    inputs = {name: f"{name} (control)" for name in names(plant.controls)}
    inputs |= {name: f"{name} (parameter)" for name in names(plant.parameters) if name in loop}
    inputs = dict(list(inputs.items())[: MOST_PANELS // 2])
    first = [
        name
        for name in dict.fromkeys([*loop.measured, *moving])
        if name in loop and name not in inputs
    ]
    shown = {name: name for name in first[: MOST_PANELS - 1 - len(inputs)]} | inputs
    figure, grid = panels(title, [*shown.values(), "seconds for a step"])

    for axes, name in zip(grid, shown, strict=False):
        if name in paths:
            axes.plot(loop.path.times, paths[name], color=COLOURS[0], label="plant")
        else:
            draw(axes, loop.t, loop[name][: len(loop.t) - (name in inputs)], color=COLOURS[0])
        measured = loop.measured.get(name)
        if measured is not None and (loop.estimated or (measured != loop[name][:-1]).any()):
            seen = np.where(np.abs(measured) < _FAR_OFF, measured, np.nan)
            axes.plot(loop.t[:-1], seen, ".", color=COLOURS[1], markersize=3, label="measured")
        if name in loop.estimated:
            _draw_estimate(axes, loop.t[:-1], loop.estimated[name], loop.deviations[name])
        _draw_limits(axes, plant, name)
    _draw_latency(grid[-1], loop)
    add_legend(figure)
    return figure


def _draw_estimate(axes: "Axes", t: Array, values: Array, deviations: Array) -> None:
    """The band is wide at first, so it does not set the axis."""
    axes.plot(t, values, "--", color=COLOURS[3], label="estimated")
    limits, band = axes.get_ylim(), (values - 2 * deviations, values + 2 * deviations)
    axes.fill_between(
        t, *band, color=COLOURS[3], alpha=0.2, linewidth=0, label="2 standard deviations"
    )
    axes.set_ylim(limits)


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
