"""Locates the switches in time at which integrator steps must end."""

from functools import partial

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column, evaluate_columns
from codegen.numerics.instants import pieces_between
from codegen.transcription.variables import StageVariables

# In one interval. Every interval gets as many steps as the one with the most, so denser switching
# is left to the refinement that follows the error estimate.
_MOST_SWITCHES = 32


class SwitchFinder:
    """A switch that moves with a control or a free end time has no fixed place, and is left out."""

    def __init__(self, variables: StageVariables, indicators: ca.SX, grid: Array) -> None:
        fixed = column(i for i in indicators.nonzeros() if not ca.depends_on(i, variables.point))
        self._grid = grid
        self._indicators = ca.Function("switches", [variables.parameters, variables.clock], [fixed])

    def __call__(self, parameters: Array) -> Array:
        """In shares of the horizon, for the `parameters` of each node."""
        found: list[float] = []
        for k in range(len(self._grid) - 1 if self._indicators.numel_out(0) else 0):
            levels = partial(self._levels, parameters[:, k : k + 1])
            inner = pieces_between(levels, self._grid[k], self._grid[k + 1])[:-1]
            found += [piece.stop for piece in inner] if len(inner) <= _MOST_SWITCHES else []
        return np.array(found)

    def _levels(self, parameters: Array, clock: Array) -> Array:
        held = np.repeat(parameters, len(clock), axis=1)
        return np.nan_to_num(evaluate_columns(self._indicators, held, clock[None])[0][:, :, 0].T)
