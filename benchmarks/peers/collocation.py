"""Radau collocation, shared by IPOPT and fatrop. Each step of an interval is one element."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from benchmarks.peers.choices import Choices
from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import column


@dataclass(frozen=True, kw_only=True)
class Collocation(Choices):
    """A set-up of an interior-point peer."""

    weight: float = 1.0  # The size of the scaled cost.
    options: dict[str, float | str] = field(default_factory=dict)


class Element:
    """Cost and constraints in the state x, the control u and the collocation points.

    A point holds states and algebraic variables. The states of the last one are the next x.
    `data` is a row of `Mesh.data`, so set-ups that differ only there share their compiled code.
    """

    def __init__(self, scaled: Scaled, stages: int) -> None:
        states = len(scaled.state_sizes)
        self.x = ca.SX.sym("x", states)
        self.u = ca.SX.sym("u", len(scaled.control_sizes))
        self.points = ca.SX.sym("points", states + len(scaled.algebraic_sizes), stages)
        self.data = ca.SX.sym("data", 3)
        self.start, length, self.weight = self.data.elements()
        self.following, self.stop = self.points[:states, -1], self.start + length

        nodes = ca.collocation_points(stages, "radau")
        derivative, _, quadrature = ca.collocation_coeff(nodes)
        slopes = ca.horzcat(self.x, self.points[:states, :]) @ derivative
        at = [(self.points[:, j], self.u, self.start + length * c) for j, c in enumerate(nodes)]
        running = column(scaled.running(*point) for point in at)
        self.cost = self.weight * length * ca.dot(quadrature, running)
        defects = [slopes[:, j] - length * scaled.rhs(*point) for j, point in enumerate(at)]
        self.residuals = column(
            column([defect / scaled.stiffness, scaled.residual(*point)])
            for defect, point in zip(defects, at, strict=True)
        )
        self.mixed = scaled.mixed.function(self.x, self.u, self.start)
        self.state_only = scaled.state_only.function(self.following, self.u, self.stop)


class Mesh:
    """The elements of the whole horizon, with their guesses."""

    def __init__(self, scaled: Scaled, setup: Collocation) -> None:
        counts = setup.step_counts(scaled.model.intervals)
        self.interval = np.repeat(np.arange(len(counts)), counts)  # Of each element.
        self.closing = np.cumsum(counts) - 1  # The last element of each interval.
        self.opening = self.closing + 1 - counts
        lengths = (np.diff(scaled.times) / counts)[self.interval]
        within = np.arange(len(lengths)) - self.opening[self.interval]
        starts = scaled.times[self.interval] + within * lengths
        # The start, the length and the cost's weight, also for an empty element at the end.
        spans = [*zip(starts, lengths, strict=True), (scaled.times[-1], 0.0)]
        self.data = np.array([(*span, setup.weight) for span in spans])
        times = starts[:, None] + lengths[:, None] * ca.collocation_points(setup.stages, "radau")
        guesses = scaled.point_guess(setup, times.ravel())
        self.points = guesses.reshape(*times.shape, -1)  # By element and stage.
