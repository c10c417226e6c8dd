"""The optimum of the full model, against which controls are judged."""

import copy
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.peers import native
from benchmarks.peers.collocation import Collocation
from benchmarks.peers.ipopt import Ipopt
from benchmarks.peers.scaled import Scaled, objective, trajectory
from codegen.model.model import Model
from codegen.numerics.arrays import Array
from codegen.support.errors import SimulationError, SolveError

MOST_LOSS = 1e-5
MOST_VIOLATION = 1e-4

_SETTLED = MOST_LOSS / 100  # So that the yardstick's own error decides no verdict.
_ELEMENTS = (1, 2, 4, 8, 16, 32, 64)
_TOLERANCE = 1e-9
_WEIGHT = 100.0  # A large cost makes the barrier's last bias small beside it.
_OPTIONS: dict[str, float | str] = {
    "bound_relax_factor": 0.0,
    "mumps_permuting_scaling": 0,  # With its matching, MUMPS misjudges very stiff models.
}


@dataclass(frozen=True)
class Verdict:
    loss: float  # Relative to the optimum. It is negative where a violation pays.
    violation: float  # At the nodes, relative to the size of the constraint.

    @property
    def passed(self) -> bool:
        return self.loss < MOST_LOSS and self.violation < MOST_VIOLATION


class Yardstick:
    """IPOPT on ever finer collocation, replayed. Its trajectory also gives the peers' scales."""

    def __init__(self, model: Model) -> None:
        self._controls = _cached_controls(model)
        path = trajectory(model, self._controls)
        self.scaled = self._whole = Scaled(model, path)
        self.optimum = objective(model, path)

    def posing(self, model: Model) -> "Yardstick":
        """One that hands peers a simpler form of the model, and still judges on the whole."""
        other = copy.copy(self)
        other.scaled = Scaled(model, trajectory(model, self._controls))
        return other

    def judge(self, controls: Array) -> Verdict:
        """Replay the controls (one column per interval) on the full model."""
        model = self._whole.model
        try:
            path = trajectory(model, controls)
        except SimulationError:
            return Verdict(np.inf, np.inf)
        loss = (objective(model, path) - self.optimum) / abs(self.optimum)
        return Verdict(loss, self._whole.violation(path))


def _cached_controls(model: Model) -> Array:
    """The large models take minutes. Only the controls are kept, and they are replayed anew."""
    target = native.cache_file([model.fingerprint, Path(__file__).read_text()], ".npy")
    if not target.exists():
        controls = _optimal_controls(model)
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            np.save(Path(scratch) / target.name, controls)
            (Path(scratch) / target.name).replace(target)
    return np.load(target)


def _optimal_controls(model: Model) -> Array:
    """Order 5, with the elements halved until the replay's cost settles and its limits hold."""
    starts = np.array([control.start for control in model.controls])
    path = trajectory(model, np.tile(starts[:, None], model.intervals))
    previous = np.inf
    for elements in _ELEMENTS:
        scaled = Scaled(model, path)
        setup = Collocation(stages=3, steps=(elements,), weight=_WEIGHT, options=_OPTIONS)
        outcome = Ipopt(scaled, setup, _TOLERANCE, compiled=False).solve()
        if not outcome.converged:
            break
        path = trajectory(model, outcome.controls)
        cost = objective(model, path)
        if max(abs(1 - previous / cost), scaled.violation(path)) < _SETTLED:
            return outcome.controls
        previous = cost
    message = f"IPOPT settles on no optimum of {model.name}; give its controls a guess."
    raise SolveError(message, "not_converged")
