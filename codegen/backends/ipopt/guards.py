"""Keeps IPOPT from crossing a singularity of the model, such as the pole of s / (K + s)."""

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column, evaluate_columns
from codegen.transcription.stages import StageProblem


class GuardBounds:
    """A guard that is linear in one differential or internal variable is a bound on it."""

    def __init__(self, stages: StageProblem) -> None:
        self._n_moving = stages.n_moving
        self._entries: list[int] = []
        guards, slopes = [], []
        changing = column([stages.point, stages.clock])
        for guard in stages.guards.expressions.nonzeros():
            gradient = ca.jacobian(guard, changing)
            if gradient.nnz() == 1 and not ca.depends_on(gradient, changing):
                self._entries += gradient.sparsity().get_col()
                guards.append(guard)
                slopes.append(gradient.nz[0])
        self._function = stages.function(column(guards), column(slopes))

    def __call__(self, start: Array, parameters: Array) -> tuple[Array, Array]:
        """(moving variable, node) tables. A guard binds only if `start` is on its usual side."""
        nodes = parameters.shape[1]
        upper = np.full((self._n_moving, nodes), np.inf)
        lower = -upper
        if not self._entries:
            return lower, upper
        at = (np.tile(start[:, None], nodes), parameters, np.zeros((1, nodes)))
        values, slopes = (part[:, :, 0].T for part in evaluate_columns(self._function, *at))
        for entry, value, slope in zip(self._entries, values, slopes, strict=True):
            if value[0] > 0:
                zero = start[entry] - value / np.where(slope == 0, np.nan, slope)
                lower[entry] = np.fmax(lower[entry], np.where(slope > 0, zero, -np.inf))
                upper[entry] = np.fmin(upper[entry], np.where(slope < 0, zero, np.inf))
        return lower, upper
