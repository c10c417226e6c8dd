"""The consistent initial point, found as templates/runtime/start.c finds it."""

import casadi as ca
import numpy as np

from codegen.model.model import Array
from codegen.model.newton import solve_linear
from codegen.transcription.stages import StageProblem

_MOST_STEPS = 100
_GUARDED_STEPS = 15
_LEAD = 0.004
_MOST_LEADS = 4


class Settler:
    def __init__(self, stages: StageProblem) -> None:
        self._stages = stages
        self._rate = stages.function(stages.rate)
        moving = stages.point[: stages.n_moving]
        self._systems = [
            stages.function(equations, ca.jacobian(ca.vertcat(stages.rate, equations), moving))
            for equations in (stages.settling, stages.residual)
        ]

    def __call__(self, origin: Array, parameters: Array) -> Array | None:
        """If the manifold begins just after the start, the differential variables run ahead."""
        stages, origin = self._stages, origin.copy()
        for _ in range(_MOST_LEADS + 1):
            point = self._reach(origin, parameters)
            move = _LEAD * stages.model.grid[1] * self._rate(origin, parameters, 0).full().ravel()
            if point is not None or not stages.relaxing or not np.abs(move).max() < 0.02:
                break
            origin[: stages.n_differential] += move
        return point

    def _reach(self, origin: Array, parameters: Array) -> Array | None:
        """Lets the internal variables relax from `origin`, then solves their own equations."""
        stages = self._stages
        nd, n = stages.n_differential, stages.n_moving
        point, drag = origin.copy(), np.zeros((nd, n - nd))
        relaxing = np.arange(n - nd) < stages.relaxing
        for system in self._systems if n > nd else ():
            settling = system is self._systems[0]
            for step in range(_MOST_STEPS):
                residual, slopes = (np.array(part) for part in system(point, parameters, 0))
                along = slopes[:, nd:] + slopes[:, :nd] @ drag
                matrix = along[nd:] - np.diag(relaxing * settling * 0.1**step)
                try:
                    change = -solve_linear(matrix, residual.ravel())
                    if settling:
                        drag = solve_linear(matrix.T, along[:nd].T).T * relaxing
                except np.linalg.LinAlgError:
                    return None
                y = point[nd:n]
                size = np.abs(change / np.maximum(np.abs(y), 1)).max()
                moved = y + change / max(2 * size, 1)
                guarded = np.array(stages.positive[nd:]) & (y > 0) & (step < _GUARDED_STEPS)
                point[nd:n] = np.where(guarded & settling, np.maximum(moved, 0.1 * y), moved)
                point[:nd] = origin[:nd] + drag @ (point[nd:n] - origin[nd:n])
                if (step >= 3 and size < 1e-6) if settling else size < 1e-10:
                    break
            else:
                return None
        return point
