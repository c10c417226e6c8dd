"""Linear combinations of a model's equations."""

import casadi as ca

from codegen.model.model import Array


def combine(weights: Array, equations: ca.SX) -> ca.SX:
    """weights @ equations."""
    return ca.densify(ca.sparsify(ca.DM(weights)) @ equations)
