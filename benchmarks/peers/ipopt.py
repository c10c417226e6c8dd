"""IPOPT on Radau collocation. Derivatives are compiled for one element; CasADi scatters them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers import native
from benchmarks.peers.collocation import Collocation, Element, Mesh
from benchmarks.peers.native import Outcome
from benchmarks.peers.scaled import Scaled
from codegen.numerics.arrays import Array, column

_NAMES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")


@dataclass(frozen=True)
class _Block:
    """A cost and constraints that recur on some elements."""

    elements: np.ndarray
    cost: ca.SX
    rows: ca.SX
    lower: Array
    upper: Array


class Ipopt:
    """The variables are x_0 and, for each interval, u and the points of its elements."""

    def __init__(
        self, scaled: Scaled, setup: Collocation, tolerance: float, *, compiled: bool = True
    ) -> None:
        self._scaled = scaled = scaled.stated_for(setup)
        element, mesh = Element(scaled, setup.stages), Mesh(scaled, setup)
        blocks = _blocks(scaled, element, mesh)
        states, controls, width = element.x.numel(), element.u.numel(), element.points.numel()

        firsts = states + controls * (mesh.interval + 1) + width * np.arange(len(mesh.interval))
        points = firsts[:, None] + np.arange(width)
        ends = points.reshape(mesh.points.shape)[:, -1, :states]
        self._controls = firsts[mesh.opening, None] - controls + np.arange(controls)
        starts = np.vstack([np.arange(states), ends[:-1]])
        places = np.hstack([starts, self._controls[mesh.interval], points])

        def variables(u: Array, inner: Any, node: Array | None = None) -> Array:
            values = np.empty(places.max() + 1)
            values[:states], values[self._controls], values[points] = scaled.initial, u, inner
            if node is not None:
                values[ends[mesh.closing]] = node
            return values

        self._arguments = {
            "x0": variables(scaled.control_guess(setup.guess), mesh.points.reshape(points.shape)),
            "lbx": variables(scaled.control_bounds[0], -np.inf, scaled.state_bounds[0]),
            "ubx": variables(scaled.control_bounds[1], np.inf, scaled.state_bounds[1]),
            "lbg": np.concatenate([np.tile(b.lower, len(b.elements)) for b in blocks]),
            "ubg": np.concatenate([np.tile(b.upper, len(b.elements)) for b in blocks]),
        }
        self._nlp, self._functions = _transcribe(element, mesh, blocks, places, compiled)
        self._options = {"tol": tolerance, "print_level": 0, "sb": "yes", "max_iter": 300}
        self._options |= setup.options
        self._solver = self._create(self._functions)

    def solve(self) -> Outcome:
        found = self._solver(**self._arguments)["x"].full().ravel()
        stats = self._solver.stats()
        converged = stats["return_status"] == "Solve_Succeeded"
        controls = (found[self._controls] * self._scaled.control_sizes).T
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


def _blocks(scaled: Scaled, element: Element, mesh: Mesh) -> list[_Block]:
    zeros, free = np.zeros(element.residuals.numel()), ca.SX(1, 1)
    end = (element.following, element.u, element.stop)
    final, last = element.weight * scaled.final(*end), scaled.end
    return [
        _Block(np.arange(len(mesh.interval)), element.cost, element.residuals, zeros, zeros),
        _Block(mesh.opening, free, element.mixed, *scaled.mixed.limits),
        _Block(mesh.closing, free, element.state_only, *scaled.state_only.limits),
        _Block(mesh.closing[-1:], final, last.function(*end), *last.limits),
    ]


def _transcribe(
    element: Element, mesh: Mesh, blocks: list[_Block], places: np.ndarray, compiled: bool
) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
    """The program and its functions. Each row of `places` locates an element's variables."""
    local = column([element.x, element.u, ca.vec(element.points)])
    size, height = int(places.max()) + 1, sum(len(b.elements) * len(b.lower) for b in blocks)
    w, p = ca.MX.sym("w", size), ca.MX.sym("p", 0)
    sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", height)

    def assemble(part: Callable[..., ca.SX], row_kind: str, column_kind: str) -> ca.MX:
        """Sums the blocks. Each axis runs over the variables "w", the rows "g" or "1"."""
        values, entries, top = [], [], 0
        for block in blocks:
            where, count = block.elements, len(block.elements)
            factor, duals = ca.SX.sym("sigma"), ca.SX.sym("duals", len(block.lower))
            matrix = part(block.cost, block.rows, factor * block.cost + ca.dot(duals, block.rows))
            rows = top + np.arange(count * duals.numel()).reshape(count, -1)
            top += rows.size
            if not matrix.nnz():
                continue
            inputs = [local, element.data, factor, duals]
            function = ca.Function("block", inputs, [column(matrix.nonzeros())], {"cse": True})
            weighted = duals.numel() and ca.depends_on(matrix, duals)
            found = (_compile(function) if compiled else function).map(count)(
                w[places[where].ravel().tolist()].reshape((-1, count)),
                mesh.data[where].T,
                sigma if ca.depends_on(matrix, factor) else 0,
                multipliers[top - rows.size : top].reshape((-1, count)) if weighted else 0,
            )
            values.append(ca.vec(found))
            indices = {"w": places[where], "g": rows, "1": np.zeros((count, 1), dtype=int)}
            axes = zip((row_kind, column_kind), matrix.sparsity().get_triplet(), strict=True)
            pairs = np.array([indices[kind][:, index].ravel() for kind, index in axes])
            # Past an interval's first element, u comes before x: keep to the upper triangle.
            entries.append(np.sort(pairs, axis=0) if row_kind == column_kind else pairs)
        extent = {"w": size, "g": height, "1": 1}
        return _scatter(values, entries, extent[row_kind], extent[column_kind])

    f = ca.densify(assemble(lambda cost, rows, _: cost, "1", "1"))
    g = ca.densify(assemble(lambda cost, rows, _: rows, "g", "1"))
    gradient = ca.densify(assemble(lambda cost, rows, _: ca.gradient(cost, local), "w", "1"))
    jacobian = assemble(lambda cost, rows, _: ca.jacobian(rows, local), "g", "w")
    hessian = assemble(lambda *parts: ca.triu(ca.hessian(parts[2], local)[0]), "w", "w")
    # IPOPT never asks for the first of two outputs, so zeros stand in for it.
    outputs = ([f], [g], [0, gradient], [ca.DM.zeros(height), jacobian], [hessian])
    inputs = [[w, p]] * 4 + [[w, p, sigma, multipliers]]
    described = zip(_NAMES, inputs, outputs, strict=True)
    return {"x": w, "f": f, "g": g}, {parts[0]: ca.Function(*parts) for parts in described}


def _scatter(values: list[ca.MX], places: list[Any], height: int, width: int) -> ca.MX:
    """A sparse matrix from its entries. Entries in the same place add up."""
    if not values:
        return ca.MX(height, width)
    rows, columns = np.hstack(places)
    taken, slots = np.unique(columns * height + rows, return_inverse=True)
    pattern = ca.Sparsity.triplet(
        height, width, (taken % height).tolist(), (taken // height).tolist()
    )
    adder = ca.Sparsity.triplet(len(taken), len(slots), slots.tolist(), list(range(len(slots))))
    return ca.MX(pattern, ca.DM(adder, 1.0) @ ca.vertcat(*values))


def _compile(function: ca.Function) -> ca.Function:
    source = native.c_source([function])

    def write(folder: Path) -> list[Path]:
        (folder / "block.c").write_text(source)
        return [folder / "block.c"]

    return ca.external(function.name(), str(native.library(source, write)))
