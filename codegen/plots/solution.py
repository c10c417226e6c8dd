"""The picture of one solution, beside what the full model does under its controls."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.runtime.replay import Replay
from codegen.runtime.solution import Solution
from codegen.support.panels import COLOURS, MOST_PANELS, draw, finish, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_solution(solution: Solution, replay: Replay) -> "Figure":
    """Of a large model it shows the controls and the states that the solution misses most."""
    known = solution.interface
    paths = np.vstack([replay.path.states, replay.path.algebraics])
    replayed = dict(zip([*known.states, *known.algebraics], paths, strict=True))
    shown, note = shown_names(solution, replay.state_errors)
    method = f" {known.manifold}" if known.manifold else ""
    title = f"{known.problem}: {known.formulation}{method} on {known.backend}{note}"
    figure, grid = panels(title, [panel_label(solution, name) for name in shown])
    dots = {"linestyle": "", "marker": "o", "markersize": 3.5 if known.intervals <= 60 else 2}
    for axes, name in zip(grid, shown, strict=True):
        if name in replayed:
            label = "full model under these controls"
            axes.plot(replay.path.times, replayed[name], color=COLOURS[1], label=label)
            draw(axes, solution.t, solution[name], color=COLOURS[0], label="solution", **dots)
        else:
            draw(axes, solution.t, solution[name], color=COLOURS[0])
    return finish(figure)


def shown_names(solution: Solution, errors: dict[str, float]) -> tuple[list[str], str]:
    """The variables that get a panel, and a note for the title if some do not."""
    known = solution.interface
    moving, controls = [*known.states, *known.algebraics], known.controls[: MOST_PANELS // 2]
    worst = sorted(moving, key=lambda name: -errors.get(name, 0.0))[: MOST_PANELS - len(controls)]
    shown = [*(name for name in moving if name in worst), *controls]
    total = len(moving) + len(known.controls)
    return shown, f" ({len(shown)} of {total} variables)" if len(shown) < total else ""


def panel_label(solution: Solution, name: str) -> str:
    known = solution.interface
    return name + " (fast)" * (name in known.fast) + " (control)" * (name in known.controls)
