"""How many integrator steps an interval needs to be stable and accurate."""

from dataclasses import replace

import casadi as ca
import numpy as np

from codegen.errors import ReductionError
from codegen.model.model import Array
from codegen.transcription.interval import discretize
from codegen.transcription.stages import StageProblem

MAX_EXPLICIT_STEPS = 32
MAX_IMPLICIT_STEPS = 8
# RK4 is stable up to 2.78; the rest is room for other initial states and parameters.
_STABLE = 2.0
_STATE_ERROR = 2e-4
_COST_ERROR = 5e-6


def choose_steps(stages: StageProblem, points: Array, parameters: Array, clock: Array) -> int:
    """The arrays hold a trajectory, two columns an interval: its start and its end."""
    grid = stages.model.grid
    holder = np.searchsorted(grid, clock[0, ::2] + 1e-12) - 1
    lengths = np.diff(grid)[None, np.clip(holder, 0, len(grid) - 2)]
    steps, most = 1, MAX_IMPLICIT_STEPS
    if not stages.tableau.implicit:
        most = MAX_EXPLICIT_STEPS
        rates = _slow_rates(stages, points[:, 1::2], parameters[:, 1::2], clock[:, 1::2])
        needed = float(np.max(rates * lengths) / _STABLE)
        if needed > most:
            raise ReductionError(
                f"The slow states are still stiff: an interval would need {needed:.0f} explicit "
                f"steps, and the limit is {most}. Mark more states as fast, use more intervals, "
                'or use formulation="full".'
            )
        steps = max(1, int(np.ceil(needed)))

    march = _Marcher(stages, points, parameters[:, ::2], clock[:, ::2], lengths)
    # Each sampled interval stands for this many of the real grid.
    weight = stages.model.intervals / lengths.size
    while steps < most:
        error = np.abs(march(steps) - march(2 * steps))
        drift = error[:-1].sum(axis=1).max() * weight
        cost = error[-1].sum() * weight / stages.model.intervals
        if drift <= _STATE_ERROR and cost <= _COST_ERROR:
            break
        steps = min(most, steps + 1 if steps < 4 else steps * 3 // 2)
    return steps


def _slow_rates(stages: StageProblem, *arguments: Array) -> Array:
    """The largest eigenvalue modulus of the differential variables' Jacobian at each sample."""
    nd, n, count = stages.n_differential, stages.n_moving, arguments[0].shape[1]
    slopes = ca.jacobian(ca.vertcat(stages.rate, stages.residual), stages.point[:n])
    flat = stages.function(ca.densify(ca.vec(slopes.T))).map(count)(*arguments).full()
    jacobians = np.nan_to_num(flat.T.reshape(count, n, n), posinf=0.0, neginf=0.0)
    lower = jacobians[:, nd:] / np.maximum(
        np.abs(jacobians[:, nd:, nd:]).max(axis=2, keepdims=True), 1e-300
    )
    response = np.linalg.pinv(lower[:, :, nd:]) @ lower[:, :, :nd]
    reduced = jacobians[:, :nd, :nd] - jacobians[:, :nd, nd:] @ response
    return np.abs(np.linalg.eigvals(reduced)).max(axis=1)


class _Marcher:
    """Crosses every sampled interval in a given number of steps; gives end states and cost."""

    def __init__(
        self, stages: StageProblem, points: Array, parameters: Array, clock: Array, lengths: Array
    ) -> None:
        self._stages, self._points = stages, points
        self._parameters, self._clock, self._lengths = parameters, clock, lengths
        self._step = discretize(replace(stages, steps=1))
        advance = self._step.function(
            self._step.following[: stages.n_differential], self._step.cost
        )
        self._advance = advance.map(lengths.size)
        self._results: dict[int, Array] = {}

    def __call__(self, steps: int) -> Array:
        if steps not in self._results:
            nd, n = self._stages.n_differential, self._stages.n_moving
            start, end = self._points[:, ::2], self._points[:, 1::2]
            variables, cost = np.vstack([start[:nd], start[n:]]), np.zeros_like(self._lengths)
            unknowns, h = end[list(self._step.sources)], self._lengths / steps
            for step in range(steps):
                rest = (self._parameters, self._clock + step * h, h)
                unknowns = self._step.solve(variables, unknowns, *rest)
                following, gained = self._advance(variables, unknowns, *rest)
                variables[:nd], cost = following.full(), cost + gained.full()
            self._results[steps] = np.vstack([variables[:nd], cost])
        return self._results[steps]
