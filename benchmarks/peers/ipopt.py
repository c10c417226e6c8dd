"""IPOPT on Radau collocation. Derivatives are compiled for one interval and assembled in C."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers import native
from benchmarks.peers.collocation import Collocation, Interval, clocks
from benchmarks.peers.native import Outcome
from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import column

_NAMES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")


class Ipopt:
    """The variables are x_0 and, for each interval, u and the collocation states."""

    def __init__(self, scaled: Scaled, setup: Collocation, tolerance: float) -> None:
        self._scaled = scaled
        interval, count = Interval(scaled, setup), scaled.model.intervals
        nlp, functions = _transcribe(scaled, interval, setup.weight)
        self._nlp, self._functions = nlp, dict(zip(_NAMES, _compile(functions), strict=True))
        self._options = {"tol": tolerance, "print_level": 0, "sb": "yes", "max_iter": 300}
        self._options |= setup.options
        self._solver = self._create(self._functions)

        def variables(u: Any, inner: Any, node: Any) -> Any:
            inners = np.tile(inner * np.ones(len(node)), setup.stages - 1)
            return np.concatenate([scaled.initial, np.tile([*u, *inners, *node], count)])

        def rows(path: Any, end: Any) -> Any:
            zeros = np.zeros(interval.residuals.numel())
            return np.concatenate([np.tile([*zeros, *path], count), end])

        self._arguments = {
            "x0": variables(scaled.control_guess(setup.guess), scaled.initial, scaled.initial),
            "lbx": variables(scaled.control_bounds[0], -np.inf, scaled.state_bounds[0]),
            "ubx": variables(scaled.control_bounds[1], np.inf, scaled.state_bounds[1]),
            "lbg": rows(interval.path_lower, scaled.end.lower),
            "ubg": rows(interval.path_upper, scaled.end.upper),
        }

    def solve(self) -> Outcome:
        found = self._solver(**self._arguments)["x"].full().ravel()
        stats, sizes = self._solver.stats(), self._scaled.control_sizes
        table = found[len(self._scaled.initial) :].reshape(self._scaled.model.intervals, -1)
        converged = stats["return_status"] == "Solve_Succeeded"
        controls = (table[:, : len(sizes)] * sizes).T
        return Outcome(converged, controls, stats["iter_count"], stats["t_wall_total"])

    def memory(self) -> int:
        """The largest heap of a fresh solver, sampled at every iteration."""
        probe = _HeapProbe(self._functions["nlp_hess_l"])
        before = native.heap_bytes()
        self._create(self._functions | {"nlp_hess_l": probe})(**self._arguments)
        return probe.largest - before

    def _create(self, functions: dict[str, ca.Function]) -> ca.Function:
        options = {"cache": functions, "ipopt": self._options, "no_nlp_grad": True}
        options |= {"calc_lam_p": False, "record_time": True, "print_time": False}
        return ca.nlpsol("peer", "ipopt", self._nlp, options | {"show_eval_warnings": False})


class _HeapProbe(ca.Callback):
    def __init__(self, function: ca.Function) -> None:
        super().__init__()
        self.largest, self._function = 0, function
        self.get_n_in, self.get_n_out = function.n_in, function.n_out
        self.get_sparsity_in, self.get_sparsity_out = function.sparsity_in, function.sparsity_out
        self.construct(function.name(), {})

    def eval(self, arguments: list[ca.DM]) -> list[ca.DM]:
        self.largest = max(self.largest, native.heap_bytes())
        return self._function.call(arguments)


def _transcribe(
    scaled: Scaled, interval: Interval, weight: float
) -> tuple[dict[str, ca.MX], list[ca.Function]]:
    """The program and its functions. The intervals and the end are its two kinds of block."""
    local = column([interval.x, interval.u, ca.vec(interval.points)])
    count, stride = scaled.model.intervals, local.numel() - interval.x.numel()
    end = (interval.points[:, -1], interval.u, interval.clock[0] + interval.clock[1])
    kinds = [
        (np.arange(count), interval.cost, column([interval.residuals, interval.path])),
        (np.array([count - 1]), weight * scaled.final(*end), scaled.end.function(*end)),
    ]
    size = interval.x.numel() + count * stride
    height = sum(len(where) * rows.numel() for where, _, rows in kinds)
    w, p = ca.MX.sym("w", size), ca.MX.sym("p", 0)
    sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", height)

    def assemble(block: Callable[..., ca.SX], row_kind: str, column_kind: str) -> ca.MX:
        """Sums the blocks. Each axis runs over the variables "w", the rows "g" or "1"."""
        values, places, top = [], [], 0
        for where, cost, rows in kinds:
            factor, duals = ca.SX.sym("sigma"), ca.SX.sym("duals", rows.numel())
            matrix = block(cost, rows, factor * cost + ca.dot(duals, rows))
            tops, top = top + rows.numel() * np.arange(len(where)), top + rows.numel() * len(where)
            if not matrix.nnz():
                continue
            inputs = [local, interval.clock, factor, duals]
            function = ca.Function("block", inputs, [column(matrix.nonzeros())], {"cse": True})
            own = w[(stride * where[:, None] + np.arange(local.numel())).ravel().tolist()]
            mine = multipliers[tops[0] : top, 0] if ca.depends_on(matrix, duals) else 0
            found = function.map(len(where))(
                own.reshape((-1, len(where))),
                clocks(scaled)[where].T,
                sigma if ca.depends_on(matrix, factor) else 0,
                mine.reshape((-1, len(where))) if isinstance(mine, ca.MX) else 0,
            )
            values.append(ca.vec(found))
            offsets = {"w": stride * where, "g": tops, "1": 0 * where}
            axes = zip((row_kind, column_kind), matrix.sparsity().get_triplet(), strict=True)
            places.append([(offsets[kind][:, None] + index).ravel() for kind, index in axes])
        extent = {"w": size, "g": height, "1": 1}
        return _scatter(values, places, extent[row_kind], extent[column_kind])

    f = ca.densify(assemble(lambda cost, rows, _: cost, "1", "1"))
    g = ca.densify(assemble(lambda cost, rows, _: rows, "g", "1"))
    gradient = ca.densify(assemble(lambda cost, rows, _: ca.gradient(cost, local), "w", "1"))
    jacobian = assemble(lambda cost, rows, _: ca.jacobian(rows, local), "g", "w")
    hessian = assemble(lambda *parts: ca.triu(ca.hessian(parts[2], local)[0]), "w", "w")
    # IPOPT never asks for the first of two outputs, so zeros stand in for it.
    outputs = ([f], [g], [0, gradient], [ca.DM.zeros(height), jacobian], [hessian])
    inputs = [[w, p]] * 4 + [[w, p, sigma, multipliers]]
    functions = [ca.Function(*parts) for parts in zip(_NAMES, inputs, outputs, strict=True)]
    return {"x": w, "f": f, "g": g}, functions


def _scatter(values: list[ca.MX], places: list[Any], height: int, width: int) -> ca.MX:
    """A sparse matrix from its entries. Entries in the same place add up."""
    if not values:
        return ca.MX(height, width)
    rows, columns = np.hstack(places)
    taken, slots = np.unique(columns * height + rows, return_inverse=True)
    pattern = ca.Sparsity.triplet(height, width, list(taken % height), list(taken // height))
    adder = ca.Sparsity.triplet(len(taken), len(slots), list(slots), list(range(len(slots))))
    return ca.MX(pattern, ca.DM(adder, 1.0) @ ca.vertcat(*values))


def _compile(functions: list[ca.Function]) -> list[ca.Function]:
    source = native.c_source(functions)

    def write(folder: Path) -> list[Path]:
        (folder / "functions.c").write_text(source)
        return [folder / "functions.c"]

    path = str(native.library(source, write))
    return [ca.external(function.name(), path) for function in functions]
