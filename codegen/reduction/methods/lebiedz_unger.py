"""The methods of Lebiedz and Unger: the manifold is where trajectories bend least."""

import casadi as ca

from codegen.model.model import Model
from codegen.reduction.methods.base import Method, SplitModel, time_derivative


class LebiedzUnger(Method):
    """The gradient of |z''|^2 along the fast directions."""

    name = "lebiedz-unger"

    def psi(self, system: SplitModel) -> ca.SX:
        model = system.model
        curvature = ca.sumsqr(time_derivative(model, model.rhs)) / 2
        return ca.sparsify(ca.DM(system.along_fast.T)) @ _total_gradient(model, curvature)


class LebiedzUngerBvp(Method):
    """The problem in `reduction.boundary_value`, which starts from zdp2."""

    name, looks_back = "lebiedz-unger-bvp", True

    def psi(self, system: SplitModel) -> ca.SX:
        return time_derivative(system.model, system.fast_rate)


def _total_gradient(model: Model, scalar: ca.SX) -> ca.SX:
    """The gradient in the states, with the algebraic variables following them."""
    z, a = model.arguments[:2]
    gradient = ca.gradient(scalar, z)
    if not model.algebraics:
        return gradient
    multipliers = ca.solve(ca.jacobian(model.residual, a).T, ca.gradient(scalar, a))
    return gradient - ca.jtimes(model.residual, z, multipliers, True)
