"""The stage functions and their sparse derivatives, as the C runtime calls them."""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from codegen.backends.c.kernels import Kernel, kernel
from codegen.numerics.arrays import column
from codegen.transcription.stages import StageProblem, Term


@dataclass(frozen=True)
class Pattern:
    """See `pattern` in templates/runtime/tables.h."""

    start: list[int]
    split: list[int]
    column: list[int]


@dataclass(frozen=True)
class StageFunctions:
    kernels: list[Kernel]
    patterns: dict[str, Pattern]
    reach: list[int]  # See REACH in templates/solver/problem.h.j2.
    inert: list[int]  # See INERT there.
    terms: list[Term]  # The costs, then the limits that are no plain bounds.


def stage_functions(stages: StageProblem) -> StageFunctions:
    q, nd, n = stages.point, stages.n_differential, stages.n_moving
    at_point = {"q": q, "p": stages.parameters, "clock": stages.clock}
    patterns: dict[str, Pattern] = {}

    def nonzeros(name: str, matrix: ca.SX) -> ca.SX:
        by_rows = ca.sparsify(matrix).T
        start, columns = by_rows.sparsity().get_ccs()
        split = [a + int(np.searchsorted(columns[a:b], n)) for a, b in pairwise(start)]
        patterns[name] = Pattern(start, split, columns)
        return column(by_rows.nonzeros())

    rates = column([stages.rate, stages.running])
    equations = ca.cse(column([rates, stages.residual]))
    jacobian = ca.jacobian(equations, q)
    residual_jacobian = jacobian[nd + 1 :, :]
    outside = ca.horzcat(residual_jacobian[:, :nd], ca.SX(n - nd, n - nd), residual_jacobian[:, n:])
    weights = ca.SX.sym("weights", n + 1)
    model_outputs = {
        "rate": equations[: nd + 1, 0],
        "residual": equations[nd + 1 :, 0],
        "rate_jacobian": nonzeros("RATE", jacobian[: nd + 1, :]),
        "residual_jacobian": nonzeros("RESIDUAL", outside),
        "internal_jacobian": ca.vec(residual_jacobian[:, nd:n].T),
    }
    hessian = nonzeros("MODEL_HESSIAN", _hessian(ca.dot(weights, equations), q))

    terms = [*stages.costs, *(limit for limit in stages.limits if limit.variable is None)]
    values = column(term.expression for term in terms)
    term_weights = ca.SX.sym("weights", len(terms))
    term_hessian = ca.SX(q.numel(), q.numel())
    for i, term in enumerate(terms):  # A term may be NaN where its weight is zero.
        each = _hessian(term.expression, q)
        guarded = [
            ca.if_else(term_weights[i], term_weights[i] * entry, 0) for entry in each.nonzeros()
        ]
        term_hessian += ca.SX(each.sparsity(), column(guarded))

    relaxation = (
        ca.jacobian(column([stages.rate, stages.manifold.relaxation]), q[:n])
        if stages.manifold.n_fast
        else ca.SX(0, 0)
    )
    start_inputs = dict(zip(("values", "given", "p"), stages.units.start.sx_in(), strict=True))
    start_outputs = stages.units.start.call(list(start_inputs.values()))
    kernels = [
        kernel("model_jacobians", at_point, model_outputs),
        kernel("model_hessian", at_point | {"weights": weights}, {"hessian": hessian}),
        kernel(
            "term_gradients",
            at_point,
            {"term": values, "jacobian": nonzeros("TERM", ca.jacobian(values, q))},
        ),
        kernel(
            "term_hessian",
            at_point | {"weights": term_weights},
            {"hessian": nonzeros("TERM_HESSIAN", term_hessian)},
        ),
        kernel(
            "relaxation_jacobian",
            at_point,
            {
                "residual": stages.manifold.relaxation if stages.manifold.n_fast else column([]),
                "jacobian": ca.vec(relaxation.T),
            },
        ),
        kernel(
            "start_values",
            start_inputs,
            dict(
                zip(("differential", "internal", "further", "initial"), start_outputs, strict=True)
            ),
        ),
        kernel("report_values", at_point, {"report": stages.units.report}),
    ]
    used = {entry for pattern in patterns.values() for entry in pattern.column}
    inert = [int(c < nd and c not in used) for c in range(stages.n_variables + 1)]
    return StageFunctions(kernels, patterns, _reach(stages, jacobian), inert, terms)


def _reach(stages: StageProblem, jacobian: ca.SX) -> list[int]:
    """From the transitive closure of which entry of a point depends on which."""
    nd, n = stages.n_differential, stages.n_moving
    direct = np.eye(stages.point.numel(), dtype=int)
    direct[:n] |= np.delete(ca.DM(jacobian.sparsity(), 1).full(), nd, axis=0).astype(int)
    # An internal equation need not hold the variable of its own row, so such ones are all coupled.
    if not all(jacobian.sparsity().has_nz(i + 1, i) for i in range(nd, n)):
        direct[nd:n, nd:n] = 1
    for _ in range(n.bit_length()):
        direct = np.minimum(direct @ direct, 1)
    columns = np.delete(direct, np.s_[nd:n], axis=1)[:n, :30]
    return (columns @ (1 << np.arange(columns.shape[1]))).tolist()


def _hessian(scalar: ca.SX, variables: ca.SX) -> ca.SX:
    """With both triangles as the very same expressions, so that each is computed once."""
    return ca.tril2symm(ca.tril(ca.hessian(scalar, variables)[0]))
