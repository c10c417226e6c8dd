"""The differential-algebraic system that a formulation solves, in the user's units."""

from dataclasses import dataclass
from fractions import Fraction

import casadi as ca
import numpy as np

from codegen.model.integration import Trajectory
from codegen.model.model import Model, names
from codegen.numerics.arrays import Array, column
from codegen.reduction.decomposition import combine
from codegen.reduction.methods.base import Method, SplitModel
from codegen.reduction.split import Split
from codegen.support.errors import ReductionError


@dataclass(frozen=True, eq=False)
class Dynamics:
    """slow' = rate and 0 = residual, which determines `internal`.

    `internal` holds the fast states and then the model's algebraic variables. The expressions
    also use `totals` (the conserved quantities) and the model's u, p, q and t.
    """

    model: Model
    split: Split
    slow: ca.SX
    internal: ca.SX
    totals: ca.SX
    states: ca.SX  # The model's states in these coordinates.
    rate: ca.SX
    residual: ca.SX
    relaxation: ca.SX  # Like `residual`, with the fast states' own rates in place of psi.

    def rewrite(self, expression: ca.SX) -> ca.SX:
        """An expression of the model in these coordinates."""
        return ca.substitute(ca.SX(expression), self.model.arguments[0], self.states)

    @property
    def internal_names(self) -> list[str]:
        model = self.model
        return [*(model.states[i].name for i in self.split.fast), *names(model.algebraics)]


def full_dynamics(model: Model) -> Dynamics:
    z, a = model.arguments[:2]
    identity = np.eye(len(model.states))
    split = Split((), identity, identity[:0])
    return Dynamics(model, split, z, a, column([]), z, model.rhs, model.residual, model.residual)


def slow_dynamics(model: Model, split: Split, method: Method, path: Trajectory) -> Dynamics:
    """The model on its slow manifold. `path` is a representative trajectory."""
    if not len(split.slow):
        raise ReductionError("Every state is fast; leave at least one state without fast=True.")
    z, a = model.arguments[:2]
    slow, totals = ca.SX.sym("x", len(split.slow)), ca.SX.sym("total", len(split.conserved))
    fast = ca.SX.sym("y", len(split.fast))
    forward = np.vstack([split.slow, np.eye(len(model.states))[list(split.fast)], split.conserved])
    backward = _inverse(forward)
    states = ca.densify(ca.sparsify(ca.DM(backward)) @ column([slow, fast, totals]))
    rate = combine(split.slow, model.rhs)
    along_fast = backward[:, len(split.slow) :][:, : len(split.fast)]
    system = SplitModel(model, split, rate, along_fast, path)
    psi, fast_rate = method.psi(system), system.fast_rate

    parts = [rate, column([psi, model.residual]), column([fast_rate, model.residual])]
    rate, residual, relaxation = ca.substitute(parts, [z], [states])
    internal = column([fast, a])
    return Dynamics(model, split, slow, internal, totals, states, rate, residual, relaxation)


def _inverse(matrix: Array) -> Array:
    """The inverse, without the rounding errors of simple fractions, so that zeros stay zeros."""
    inverse = np.linalg.inv(matrix)
    simple = np.vectorize(lambda x: float(Fraction(x).limit_denominator(1000)))(inverse)
    exact = np.abs(simple @ matrix - np.eye(len(matrix))) <= 1e-14 * np.abs(simple) @ np.abs(matrix)
    return np.asarray(simple if exact.all() else inverse, dtype=float)
