"""The stage problem as the CasADi expressions of an acados model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from codegen.backends.acados.shape import Shape, overlap
from codegen.numerics.arrays import column
from codegen.transcription.stages import Term

# Up to this many operations times variables, an interval is written out as straight code.
_MOST_INLINED_WORK = 4000
_MOST_DERIVATIVE_WORK = 1500  # Operations times directions in one derivative of a stage.
# The time constant, in intervals, with which a memory follows its source through the integrator.
_MEMORY_LAG = 1e-12


@dataclass(frozen=True)
class _Node:
    """The symbols of a node: its states by kind, its controls and its parameters."""

    differential: Any
    held: Any
    last: Any
    algebraics: Any
    clock: Any
    spent: Any
    controls: Any
    remembered: Any  # What `held` and `last` are at the next node.
    anchors: list[Any]
    p: dict[str, Any]


class Ocp(Shape):
    def function(self) -> ca.Function:
        """The model's expressions, under the names that acados_template gives them."""
        stages = self.stages
        work = self.n_points * self._slopes.n_instructions() * stages.n_variables
        kind = ca.SX if self.implicit or work <= _MOST_INLINED_WORK else ca.MX
        sizes = {
            "x": self.n_states,
            "u": self.n_controls,
            "xdot": self.n_states,
            "p": sum(self.parameter_sizes.values()),
        }
        symbols = {name: kind.sym(name, size) for name, size in sizes.items()}
        x, u, xdot, packed = symbols.values()
        node = self._unpack(x, u, packed)
        if self.implicit:
            dynamics, end = {"f_impl_expr": self._implicit_equations(node, xdot)}, None
        else:
            end = self._explicit_end(node, kind)
            following = ca.vertcat(end[:-2], node.remembered, end[-2])
            dynamics = {"disc_dyn_expr": following[self.order]}

        last = stages.model.intervals
        cost, limited = self._terms(node, u, range(last), end)
        last_controls = node.last if self.n_last_controls else node.p["controls"]
        end_cost, end_limited = self._terms(node, last_controls, range(last, last + 1), None)
        outputs = dynamics | {
            "cost_expr_ext_cost": cost,
            "cost_expr_ext_cost_e": node.spent + end_cost,
            "con_h_expr": limited,
            "con_h_expr_e": end_limited,
        }
        return ca.Function(
            "ocp", list(symbols.values()), list(outputs.values()), list(symbols), list(outputs)
        )

    def _unpack(self, x: Any, u: Any, packed: Any) -> _Node:
        stages, sizes = self.stages, self.parameter_sizes
        p = dict(zip(sizes, _split(packed, *sizes.values()), strict=True))
        own = (stages.n_differential, len(stages.held_source))
        added = (self.n_last_controls, self.n_algebraics, self.n_clocks, 1)
        differential, held, last, algebraics, clock, spent = self._in_own_order(x, *own, *added)
        variables = ca.vertcat(differential, held, u)
        sources = [*stages.held_source, *range(stages.n_states, stages.n_states + last.numel())]
        remembered = ca.vertcat(type(x)(0, 1), *(variables[i] for i in sources))
        anchors = _split(p["anchors"], *[self.anchor_size] * self.n_points)
        return _Node(differential, held, last, algebraics, clock, spent, u, remembered, anchors, p)

    def _implicit_equations(self, node: _Node, xdot: ca.SX) -> ca.SX:
        stages, length = self.stages, node.p["length"]
        point = ca.vertcat(node.differential, node.algebraics, node.held, node.controls)
        model = stages.function(stages.rate, stages.running, stages.residual)
        rate, running, residual = model(point, node.p["model"], node.clock if self.n_clocks else 0)
        lagging = (node.remembered - ca.vertcat(node.held, node.last)) / _MEMORY_LAG
        head = ca.vertcat(length * rate, lagging)
        tail = length * ca.vertcat(ca.SX.ones(self.n_clocks), running)
        head_dot, _, tail_dot = self._in_own_order(
            xdot, head.numel(), stages.n_internal, tail.numel()
        )
        return ca.vertcat(head_dot - head, residual, tail_dot - tail)

    def _explicit_end(self, node: _Node, kind: Any) -> Any:
        """(differential, cost, clock) where the interval ends."""
        steps, p = self.stages.discretization.mesh.most_steps, node.p
        lengths = [p["length"] / steps] * steps
        return self._step(kind).fold(steps)(
            ca.vertcat(node.differential, node.spent, p["clock"]),
            ca.reshape(ca.vertcat(*node.anchors[: 4 * steps]), -1, steps),
            ca.horzcat(*(ca.vertcat(node.held, node.controls, p["model"], h) for h in lengths)),
        )

    def _terms(self, node: _Node, controls: Any, nodes: range, end: Any) -> tuple[Any, Any]:
        """The cost and the general limits at these nodes."""
        p, kind, inputs = node.p, type(controls), ca.vertcat(node.held, controls)

        def value(term: Term, weight: Any) -> Any:
            if not overlap(term.nodes, nodes):
                return kind(0)
            if term.at_close:
                place = (end[:-2], inputs, p["model"], end[-1], node.anchors[-1])
            else:
                place = (node.differential, inputs, p["model"], p["clock"], node.anchors[0])
            return self._weighted(term)(weight, *place)

        costs = self.stages.costs
        values = [value(term, p["weights"][i]) for i, term in enumerate([*costs, *self.general])]
        return sum(values[: len(costs)], kind(0)), ca.vertcat(kind(0, 1), *values[len(costs) :])

    def _in_own_order(self, states: Any, *sizes: int) -> list[Any]:
        return _split(states[np.argsort(self.order).tolist()], *sizes)

    def _on_manifold(self, *expressions: ca.SX) -> ca.Function:
        """The expressions in (differential, inputs, parameters, clock, anchor).

        An anchor is the lifted iterate of the internal variables, then the inverse Jacobian of
        their equations by rows. Each chord step from it makes one more derivative exact.
        """
        stages, n = self.stages, self.stages.n_internal
        anchor, inputs = ca.SX.sym("anchor", self.anchor_size), stages.point[stages.n_moving :, 0]
        internal, inverse = anchor[:n, 0], ca.reshape(anchor[n:, 0], n, n).T
        for _ in range(2 if n else 0):
            internal = internal - inverse @ ca.substitute(
                stages.residual, stages.internal, internal
            )
        values = ca.cse(ca.substitute([column(expressions)], [stages.internal], [internal]))
        arguments = [stages.differential, inputs, stages.parameters, stages.clock, anchor]
        # Unless it is inlined, its derivatives grow with the directions they take at once.
        plain = ca.Function("on_manifold", arguments, values)
        directions = max(1, _MOST_DERIVATIVE_WORK // max(1, plain.n_instructions()))
        return ca.Function("on_manifold", arguments, values, {"max_num_dir": directions})

    @cached_property
    def _slopes(self) -> ca.Function:
        return self._on_manifold(self.stages.rate, self.stages.running)

    def _step(self, kind: Any) -> ca.Function:
        """One Runge-Kutta step of (differential, cost, clock)."""
        stages, tableau, nd = (
            self.stages,
            self.stages.discretization.tableau,
            self.stages.n_differential,
        )
        sizes = (stages.n_variables - nd, stages.parameters.numel(), 1)
        start, constants = kind.sym("start", nd + 2), kind.sym("constants", sum(sizes))
        anchors = kind.sym("anchors", 4 * self.anchor_size)
        inputs, parameters, h = _split(constants, *sizes)
        slope, gain = kind.zeros(nd + 1), 0
        for anchor, b, c in zip(
            _split(anchors, *[self.anchor_size] * 4), tableau.b, tableau.c, strict=True
        ):
            x = start[:nd] + float(c) * h * slope[:nd]
            slope = self._slopes(x, inputs, parameters, start[-1] + float(c) * h, anchor)
            gain += float(b) * slope
        return ca.Function("step", [start, anchors, constants], [start + h * ca.vertcat(gain, 1)])

    def _weighted(self, term: Term) -> ca.Function:
        """A term may be NaN where its weight is zero, so it is cut off on both sides there."""
        value, weight = self._on_manifold(term.expression), ca.SX.sym("weight")
        arguments = value.sx_in()
        varying = [ca.if_else(weight, argument, 0) for argument in arguments[:2]]
        weighted = ca.if_else(weight, weight * value(*varying, *arguments[2:]), 0)
        return ca.Function("term", [weight, *arguments], [weighted])


def _split(vector: Any, *sizes: int) -> list[Any]:
    return list(ca.vertsplit(vector, [sum(sizes[:i]) for i in range(len(sizes) + 1)]))
