"""Representative trajectories that need no solver: the model under a few constant controls."""

import numpy as np

from codegen.model.integration import Integrator, Trajectory
from codegen.model.model import Model
from codegen.numerics.arrays import Array
from codegen.numerics.integration import ROUGH
from codegen.support.errors import SimulationError

_MOST_INTERVALS = 40
_MOST_VARIED = 3


def probe(model: Model) -> list[Trajectory]:
    """Runs at the guess of every control, then near its bounds; the longest comes first.

    A run is cut where it fails or where a state leaves its bounds. Each has two samples an
    interval: the even ones at its start, the odd ones at its end, when initial layers have passed.
    """
    coarse = model.regridded(min(model.intervals, _MOST_INTERVALS))
    free = np.array([item.start for item in model.free])
    parameters = coarse.parameter_table()
    initial = model.initial_state(parameters[:, 0], free)
    breaks = coarse.grid * model.duration(free)
    integrator = Integrator(model, tolerances=ROUGH)
    runs, failures = [], []
    for setting in _settings(model):
        controls = np.tile(setting[:, None], coarse.intervals)
        try:
            path = integrator.run(breaks, initial, controls, parameters, free, partial=True)
            runs.append(_within_bounds(model, path))
        except SimulationError as error:
            failures.append(error)
    if not runs:
        raise failures[0]
    return sorted(runs, key=lambda path: -len(path.times))


def _settings(model: Model) -> list[Array]:
    centre = np.array([control.start for control in model.controls])
    settings = [centre]
    for i, control in enumerate(model.controls[:_MOST_VARIED]):
        reach = control.scale or abs(centre[i]) or 1.0
        for bound, direction in ((control.lower, -1), (control.upper, 1)):
            move = 0.9 * (bound - centre[i]) if np.isfinite(bound) else direction * reach
            if move:
                settings.append(centre + move * (np.arange(len(centre)) == i))
    return settings


def _within_bounds(model: Model, path: Trajectory) -> Trajectory:
    slack = 1e-6 * np.abs(path.states).max(axis=1, initial=0.0, keepdims=True)
    lower = np.array([state.lower for state in model.states])[:, None]
    upper = np.array([state.upper for state in model.states])[:, None]
    outside = ((path.states < lower - slack) | (path.states > upper + slack)).any(axis=0)
    if not outside.any():
        return path
    return path.select(slice(max(2, int(np.argmax(outside)) // 2 * 2)))
