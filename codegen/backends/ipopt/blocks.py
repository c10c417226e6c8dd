"""Derivatives of a program that repeats small functions over the nodes.

Each function is differentiated once and its blocks are put in place by constant matrices. Left to
itself, CasADi would either write out every node or sweep the whole program once for each colour.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np


@dataclass(frozen=True, eq=False)
class Block:
    """A cost and a column of constraints, in the variables and data of one node."""

    nodes: range
    cost: ca.SX
    rows: ca.SX


@dataclass(frozen=True, eq=False)
class Nodes:
    """The symbols of one node, and their values with one column a node."""

    symbols: list[ca.SX]  # The variables, then the data.
    values: list[ca.MX]

    def evaluate(
        self, nodes: range, outputs: list[ca.SX], *more: tuple[ca.SX, ca.MX]
    ) -> list[ca.MX]:
        """`more` pairs further symbols with their values at these nodes."""
        function = ca.Function("node", [*self.symbols, *(pair[0] for pair in more)], outputs)
        own = [values[:, nodes.start : nodes.stop] for values in self.values]
        return function.map(len(nodes)).call([*own, *(pair[1] for pair in more)])


def selection(places: np.ndarray, size: int) -> ca.DM:
    """The matrix that picks `places` from a vector of `size`; -1 picks a zero."""
    rows = np.flatnonzero(places >= 0)
    return ca.DM(ca.Sparsity.triplet(len(places), size, rows.tolist(), places[rows].tolist()), 1.0)


def derivatives(
    nlp: dict[str, ca.MX], blocks: list[Block], nodes: Nodes, places: np.ndarray, linear: ca.DM
) -> dict[str, ca.Function]:
    """The derivative options of `nlpsol`, where g is the blocks' rows plus `linear` @ x.

    `places` holds the entry of x for each (variable, node).
    """
    x, p, y = nlp["x"], nlp["p"], nodes.symbols[0]
    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", nlp["g"].numel())
    gradient, hessian = ca.MX.zeros(x.numel()), ca.MX(x.numel(), x.numel())
    jacobians, first = [], 0
    for block in blocks:
        span, count, height = block.nodes, len(block.nodes), block.rows.numel()
        pick = selection(places[:, span.start : span.stop].T.ravel(), x.numel())
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", height)
        given = ca.reshape(lam_g[first : first + count * height, 0], height, count)
        first += count * height

        (derivative,) = nodes.evaluate(span, [ca.densify(ca.gradient(block.cost, y))])
        gradient += pick.T @ ca.vec(derivative)
        (derivative,) = nodes.evaluate(span, [ca.jacobian(block.rows, y)])
        jacobians.append(_diagonal(derivative, count) @ pick)
        curvature = ca.hessian(weight * block.cost + ca.dot(multipliers, block.rows), y)[0]
        if curvature.nnz():
            (each,) = nodes.evaluate(span, [curvature], (weight, lam_f), (multipliers, given))
            hessian += pick.T @ (_diagonal(each, count) @ pick)
    return {
        "grad_f": ca.Function("grad_f", [x, p], [nlp["f"], gradient]),
        "jac_g": ca.Function("jac_g", [x, p], [nlp["g"], ca.vertcat(*jacobians) + linear]),
        "hess_lag": ca.Function("hess_lag", [x, p, lam_f, lam_g], [ca.triu(hessian)]),
    }


def _diagonal(side_by_side: ca.MX, count: int) -> ca.MX:
    """Moves blocks of one pattern onto a diagonal, where their entries keep their order."""
    rows, columns = side_by_side.shape
    if not side_by_side.nnz():
        return ca.MX(rows * count, columns)
    one = side_by_side.sparsity().sub(list(range(rows)), list(range(columns // count)))[0]
    return ca.sparsity_cast(side_by_side, ca.diagcat(*[one] * count))
