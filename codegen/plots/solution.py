"""The picture of one solution, beside what the full model does under its controls."""

from typing import TYPE_CHECKING

import numpy as np

from codegen.model.vectors import grouped
from codegen.runtime.replay import Replay
from codegen.runtime.solution import Solution
from codegen.support.panels import COLOURS, MOST_PANELS, draw, finish, member_colours, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_PANELS = 12  # Outputs are shown while the picture stays this small.


def plot_solution(solution: Solution, replay: Replay) -> "Figure":
    """Of a large model it shows the controls and the states that the solution misses most."""
    known = solution.interface
    paths = np.vstack([replay.path.states, replay.path.algebraics])
    replayed = dict(zip([*known.states, *known.algebraics], paths, strict=True))
    groups = grouped([*replayed, *known.controls])
    outputs = grouped([name for name in known.outputs if name not in known.free])
    if len(groups) + len(outputs) <= _FEW_PANELS:
        groups |= outputs
    shown, note = list(groups), ""
    if len(groups) > MOST_PANELS:
        shown, note = shown_names(solution, replay.state_errors)
        groups = {name: [name] for name in shown}
    method = f" {known.manifold}" if known.manifold else ""
    title = f"{known.problem}: {known.formulation}{method} on {known.backend}{note}"
    figure, grid = panels(title, [panel_label(solution, *groups[name]) for name in shown])
    dots = {"linestyle": "", "marker": "o", "markersize": 3.5 if known.intervals <= 60 else 2}
    for axes, own in zip(grid, groups.values(), strict=True):
        for name, colour in zip(own, member_colours(len(own)), strict=True):
            if name not in replayed:
                draw(axes, solution.t, solution[name], color=colour)
                continue
            label, width = "full model under these controls", 1.5 if len(own) == 1 else 0.7
            axes.plot(replay.path.times, replayed[name], color=COLOURS[1], lw=width, label=label)
            draw(axes, solution.t, solution[name], color=colour, label="solution", **dots)
    return finish(figure)


def shown_names(solution: Solution, errors: dict[str, float]) -> tuple[list[str], str]:
    """The variables that get a panel, and a note for the title if some do not."""
    known = solution.interface
    moving, controls = [*known.states, *known.algebraics], known.controls[: MOST_PANELS // 2]
    worst = sorted(moving, key=lambda name: -errors.get(name, 0.0))[: MOST_PANELS - len(controls)]
    shown = [*(name for name in moving if name in worst), *controls]
    total = len(moving) + len(known.controls)
    return shown, f" ({len(shown)} of {total} variables)" if len(shown) < total else ""


def panel_label(solution: Solution, *own: str) -> str:
    """Of a variable, or of the members of a vector."""
    known = solution.interface
    name = own[0] if len(own) == 1 else f"{own[0]} to {own[-1]}"
    if own[0] in known.controls:
        return f"{name} (control)"
    return f"{name} (fast)" if set(own) <= set(known.fast) else name
