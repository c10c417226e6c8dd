"""The differential-algebraic system that a formulation solves, in the user's units."""

from dataclasses import dataclass
from fractions import Fraction

import casadi as ca
import numpy as np

from codegen.errors import InputError, ReductionError
from codegen.model import values
from codegen.model.integration import Trajectory
from codegen.model.model import Array, Model, column, names
from codegen.reduction.manifolds import Method, time_derivative
from codegen.reduction.split import Split
from codegen.reduction.terms import combine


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
    settling: ca.SX  # Like `residual`, with the fast states' own rates in place of psi.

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
    if method.kind == "lebiedz-unger-bvp":
        raise InputError(
            "lebiedz-unger-bvp gives single points only, through manifold_point. "
            "For a solver use lebiedz-unger or zdp2."
        )
    if not len(split.slow):
        raise ReductionError("Every state is fast; leave at least one state without fast=True.")
    z, a = model.arguments[:2]
    slow, totals = ca.SX.sym("x", len(split.slow)), ca.SX.sym("total", len(split.conserved))
    fast = ca.SX.sym("y", len(split.fast))
    forward = np.vstack([split.slow, np.eye(len(model.states))[list(split.fast)], split.conserved])
    backward = _inverse(forward)
    states = ca.densify(ca.sparsify(ca.DM(backward)) @ column([slow, fast, totals]))
    rate = combine(split.slow, model.rhs)
    fast_rate = column(model.rhs[i] for i in split.fast)
    along_fast = backward[:, len(split.slow) :][:, : len(split.fast)]

    if method.kind == "zdp":
        psi = time_derivative(model, fast_rate, method.order - 1)
    elif method.kind == "zdp-slow":
        rows = _slow_components(model, split, method, rate, along_fast, path)
        psi = time_derivative(model, column(rate[i] for i in rows), method.order - 1)
    else:
        curvature = ca.sumsqr(time_derivative(model, model.rhs)) / 2
        psi = ca.sparsify(ca.DM(along_fast.T)) @ _total_gradient(model, curvature)

    parts = [rate, column([psi, model.residual]), column([fast_rate, model.residual])]
    rate, residual, settling = ca.substitute(parts, [z], [states])
    internal = column([fast, a])
    return Dynamics(model, split, slow, internal, totals, states, rate, residual, settling)


def _inverse(matrix: Array) -> Array:
    """The inverse, without the rounding errors of simple fractions, so that zeros stay zeros."""
    inverse = np.linalg.inv(matrix)
    simple = np.vectorize(lambda x: float(Fraction(x).limit_denominator(1000)))(inverse)
    exact = np.abs(simple @ matrix - np.eye(len(matrix))) <= 1e-14 * np.abs(simple) @ np.abs(matrix)
    return np.asarray(simple if exact.all() else inverse, dtype=float)


def _total_gradient(model: Model, scalar: ca.SX) -> ca.SX:
    """The gradient in the states, with the algebraic variables following them."""
    z, a = model.arguments[:2]
    gradient = ca.gradient(scalar, z)
    if not model.algebraics:
        return gradient
    multipliers = ca.solve(ca.jacobian(model.residual, a).T, ca.gradient(scalar, a))
    return gradient - ca.jtimes(model.residual, z, multipliers, True)


def _slow_components(
    model: Model, split: Split, method: Method, rate: ca.SX, along_fast: Array, path: Trajectory
) -> list[int]:
    """The slow states whose derivatives are set to zero: one for each fast state."""
    labels, wanted = split.slow_names(model), len(split.fast)
    if method.chosen:
        for name in method.chosen:
            if name not in labels:
                raise values.unknown_name(name, labels, "slow state")
        if len(set(method.chosen)) != wanted or len(method.chosen) != wanted:
            raise InputError(f"ZDP on the slow states needs {wanted} of them, one per fast state.")
        return [labels.index(name) for name in method.chosen]
    slopes = ca.jacobian(rate, model.arguments[0]) @ ca.DM(along_fast)
    coupling = np.abs(path.evaluate(model, ca.vec(slopes.T))).mean(axis=1).reshape(-1, wanted)
    sizes = np.abs(split.slow @ path.states).max(axis=1)
    coupling /= np.where(sizes > 0, sizes, 1.0)[:, None]

    from scipy.optimize import linear_sum_assignment

    columns, rows = linear_sum_assignment(np.log(coupling.T + 1e-300), maximize=True)
    if len(rows) < wanted or not coupling[rows, columns].all():
        raise ReductionError(
            "ZDP on the slow states is singular here: each fast state must appear in the equation "
            f"of a slow state of its own. Use zdp{method.order} instead."
        )
    return rows.tolist()
