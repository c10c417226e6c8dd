"""The figures of the paper: our curves as lines, the published ones as circles."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.model.series import Series
from codegen.numerics.arrays import Array
from codegen.plots.solution import panel_label
from codegen.runtime.replay import Replay
from codegen.runtime.solution import Solution
from codegen.support.panels import COLOURS, draw, finish, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CIRCLES = 48


def plot_reproduction(title: str, solution: Solution, replay: Replay, paper: Series) -> "Figure":
    shown = [*solution.interface.states, *solution.interface.controls]
    figure, grid = panels(title, [panel_label(solution, name) for name in shown])
    for axes, name in zip(grid, shown, strict=True):
        draw(axes, solution.t, solution[name], color=COLOURS[0], label="ours")
        if solution.interface.fast and name in solution.interface.states:
            label = "full model under our controls"
            axes.plot(replay.t, replay[name], "--", color=COLOURS[1], label=label)
        if name in paper:
            _circles(axes, paper.t, paper[name])
    return finish(figure)


def plot_differences(title: str, ours: list[Series], paper: list[Series]) -> "Figure":
    """Each list holds the full solution and then the lifted one."""
    shown = list(paper[0])
    kinds = [(name, kind) for kind in ("absolute", "relative") for name in shown]
    figure, grid = panels(title, [f"{name}, {kind}" for name, kind in kinds])
    for axes, (name, kind) in zip(grid, kinds, strict=True):
        for full, lifted in (ours, paper):
            if name not in lifted:
                continue
            difference = np.abs(full[name] - lifted[name])
            if kind == "relative":  # As in the paper, the start is left out: there it is zero.
                difference = np.append(np.nan, difference[1:] / np.abs(full[name][1:]))
                axes.set_yscale("log")
            if full is ours[0]:
                draw(axes, full.t, difference, color=COLOURS[0], label="ours")
            else:
                _circles(axes, full.t, difference)
    return finish(figure)


def _circles(axes: "Axes", t: Array, values: Array) -> None:
    """A control's circle stands in the middle of its interval."""
    times = t if len(t) == len(values) else (t[:-1] + t[1:]) / 2
    every = slice(None, None, -(-len(times) // _MOST_CIRCLES))
    label = "Heitel, Verschueren, Lebiedz and Diehl"
    axes.plot(times[every], values[every], "ko", markersize=4, fillstyle="none", label=label)
