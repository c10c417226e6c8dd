"""The optimum of the full model, against which controls are judged."""

from dataclasses import dataclass

import numpy as np

from benchmarks.peers.collocation import Collocation
from benchmarks.peers.fatrop import Fatrop
from benchmarks.peers.native import attempt
from benchmarks.peers.scaled import Scaled, objective, trajectory
from codegen.model.model import Model
from codegen.numerics.arrays import Array
from codegen.support.errors import SimulationError, SolveError

MOST_LOSS = 1e-5
MOST_VIOLATION = 1e-4
_MOST_SECONDS = 60.0


@dataclass(frozen=True)
class Verdict:
    loss: float  # Relative to the optimum. It is negative where a violation pays.
    violation: float  # At the nodes, relative to the size of the constraint.

    @property
    def passed(self) -> bool:
        return self.loss < MOST_LOSS and self.violation < MOST_VIOLATION


class Yardstick:
    """Collocation of order 9, replayed. Its trajectory also gives the peers' scales."""

    def __init__(self, model: Model) -> None:
        starts = np.array([control.start for control in model.controls])
        path = trajectory(model, np.tile(starts[:, None], model.intervals))
        for stages, tolerance in ((2, 1e-6), (5, 1e-9)):  # The first run finds the scales.
            setup = Collocation(stages, weight=100.0)
            outcome = attempt(Fatrop(Scaled(model, path), setup, tolerance).solve, _MOST_SECONDS)
            if outcome is None:
                message = f"fatrop finds no optimum of {model.name}; give its controls a guess."
                raise SolveError(message, "not_converged")
            path = trajectory(model, outcome.controls)
        self.scaled = Scaled(model, path)
        self.optimum = objective(model, path)

    def judge(self, controls: Array) -> Verdict:
        """Replay the controls (one column per interval) on the full model."""
        model = self.scaled.model
        try:
            path = trajectory(model, controls)
        except SimulationError:
            return Verdict(np.inf, np.inf)
        loss = (objective(model, path) - self.optimum) / abs(self.optimum)
        return Verdict(loss, self.scaled.violation(path))
