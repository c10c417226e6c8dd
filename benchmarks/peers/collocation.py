"""One interval of Radau collocation, shared by IPOPT and fatrop."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import Array, column


@dataclass(frozen=True)
class Collocation:
    """A set-up of an interior-point peer."""

    stages: int = 2
    weight: float = 1.0  # The size of the scaled cost.
    guess: tuple[float, ...] | None = None  # Constant controls; None takes the problem's own.
    options: dict[str, float | str] = field(default_factory=dict)


class Interval:
    """Cost and constraints in the state x, the control u and the collocation states.

    The last collocation state is the next node. `clock` holds the start and the length.
    """

    def __init__(self, scaled: Scaled, setup: Collocation) -> None:
        self.x = ca.SX.sym("x", len(scaled.state_sizes))
        self.u = ca.SX.sym("u", len(scaled.control_sizes))
        self.points = ca.SX.sym("points", len(scaled.state_sizes), setup.stages)
        self.clock = ca.SX.sym("clock", 2)
        start, length = self.clock[0], self.clock[1]

        nodes = ca.collocation_points(setup.stages, "radau")
        derivative, _, quadrature = ca.collocation_coeff(nodes)
        slopes = ca.horzcat(self.x, self.points) @ derivative
        at = [(self.points[:, j], self.u, start + length * node) for j, node in enumerate(nodes)]
        running = column(scaled.running(*point) for point in at)
        self.cost = setup.weight * length * ca.dot(quadrature, running)
        self.residuals = column(
            (slopes[:, j] - length * scaled.rhs(*point)) / scaled.stiffness
            for j, point in enumerate(at)
        )
        mixed, state_only = scaled.mixed, scaled.state_only
        self.path = column([mixed.function(self.x, self.u, start), state_only.function(*at[-1])])
        self.path_lower = np.concatenate([mixed.lower, state_only.lower])
        self.path_upper = np.concatenate([mixed.upper, state_only.upper])


def clocks(scaled: Scaled) -> Array:
    """The start and length of each interval (rows), and of an empty one at the end."""
    return np.column_stack([scaled.times, np.diff(scaled.times, append=scaled.times[-1])])
