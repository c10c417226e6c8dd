"""The stage problem as an optimal control problem of acados.

Its states are the stage states, then the last controls, the algebraic variables and the clock where
those are needed, then the running cost. Every interval has the length 1; the true length is a parameter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from codegen.model.model import column
from codegen.transcription.stages import Limit, StageProblem, Term

# Up to this many operations times variables, an interval is written out as straight code.
_MOST_INLINED_WORK = 4000
_MOST_DERIVATIVE_WORK = 1500  # Operations times directions in one derivative of a stage.
# The time constant, in intervals, with which a memory follows its source through the integrator.
_MEMORY_LAG = 1e-12


@dataclass(frozen=True)
class Ocp:
    stages: StageProblem

    @property
    def implicit(self) -> bool:
        return self.stages.tableau.implicit

    @property
    def n_controls(self) -> int:
        return self.stages.n_variables - self.stages.n_states

    @property
    def n_last_controls(self) -> int:
        """acados has no controls at the last node, so states carry them there."""
        return self.n_controls if self.stages.end_needs_control else 0

    @property
    def n_algebraics(self) -> int:
        """States with no derivative. With its own z, acados gets slopes and Hessians wrong."""
        return self.stages.n_internal * self.implicit

    @cached_property
    def n_clocks(self) -> int:
        stages = self.stages
        equations = column([stages.rate, stages.running, stages.residual])
        return int(self.implicit and ca.depends_on(equations, stages.clock))

    @property
    def n_states(self) -> int:
        return self.stages.n_states + self.n_last_controls + self.n_algebraics + self.n_clocks + 1

    @property
    def n_points(self) -> int:
        """At how many points of an interval the internal variables are parameters."""
        stages = self.stages
        return 1 if self.implicit else 4 * stages.steps + stages.has_closing_point

    @property
    def general(self) -> list[Limit]:
        return [limit for limit in self.stages.limits if limit.variable is None]

    @property
    def parameter_sizes(self) -> dict[str, int]:
        """In the order in which templates/acados/hand_over.c writes them."""
        stages = self.stages
        return {
            "model": stages.parameters.numel(),
            "clock": 1,
            "length": 1,
            "controls": self.n_controls,
            "weights": len(stages.costs) + len(self.general),
            "anchors": self.n_points * self._anchor_size,
        }

    def layout(self) -> dict[str, Any]:
        """What acados_template needs besides `function`."""
        stages = self.stages
        last, states = stages.model.intervals, stages.n_states

        def boxed(first: int, stop: int, nodes: range) -> list[int]:
            return sorted(
                {
                    self._order.index(limit.variable) if first == 0 else limit.variable - first
                    for limit in stages.limits
                    if limit.variable in range(first, stop)
                    and max(limit.nodes.start, nodes.start) < min(limit.nodes.stop, nodes.stop)
                }
            )

        return {
            "intervals": last,
            "radau": [stages.tableau.stages, stages.steps] if self.implicit else None,
            "given": list(range(len(stages.model.free), self.n_states)),
            "boxes": {
                "bx_0": list(range(self.n_states)),
                "bu": boxed(states, stages.n_variables, range(last + 1)),
                "bx": boxed(0, states, range(1, last)),
                "bx_e": boxed(0, states, range(last, last + 1)),
            },
        }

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
        parts = self.parameter_sizes
        p = dict(zip(parts, _split(packed, *parts.values()), strict=True))
        nd, held = stages.n_differential, len(stages.held_source)
        counts = (nd, held, self.n_last_controls, self.n_algebraics, self.n_clocks, 1)
        own_order = np.argsort(self._order).tolist()
        differential, memory, last, z, clock, spent = _split(x[own_order], *counts)
        anchors = _split(p["anchors"], *[self._anchor_size] * self.n_points)
        inputs, variables = ca.vertcat(memory, u), ca.vertcat(differential, memory, u)
        sources = [*stages.held_source, *range(stages.n_states, stages.n_variables)]
        remembered = ca.vertcat(kind(0, 1), *(variables[i] for i in sources[: held + last.numel()]))

        closing = None
        if self.implicit:
            point = ca.vertcat(differential, z, inputs)
            model = stages.function(stages.rate, stages.running, stages.residual)
            rate, running, residual = model(point, p["model"], clock if self.n_clocks else 0)
            lagging = (remembered - ca.vertcat(memory, last)) / _MEMORY_LAG
            tail = p["length"] * ca.vertcat(kind.ones(self.n_clocks), running)
            leading, _, trailing = _split(xdot[own_order], sum(counts[:3]), z.numel(), tail.numel())
            equations = (
                leading - ca.vertcat(p["length"] * rate, lagging),
                residual,
                trailing - tail,
            )
            dynamics = {"f_impl_expr": ca.vertcat(*equations)}
        else:
            lengths, count = stages.step_lengths(p["clock"], p["length"]), 4 * stages.steps
            constants = [ca.vertcat(inputs, p["model"], h) for h in lengths]
            end = self._step(kind).fold(stages.steps)(
                ca.vertcat(differential, spent, p["clock"]),
                ca.reshape(ca.vertcat(*anchors[:count]), -1, stages.steps),
                ca.horzcat(*constants),
            )
            dynamics = {"disc_dyn_expr": ca.vertcat(end[:nd], remembered, end[nd])[self._order]}
            if stages.has_closing_point:
                closing = (end[:nd], inputs, p["model"], end[nd + 1], anchors[-1])

        def terms(controls: Any, nodes: range) -> tuple[Any, Any]:
            given = ca.vertcat(memory, controls)
            opening = (differential, given, p["model"], p["clock"], anchors[0])
            values = [
                self._weighted(term)(p["weights"][i], *(closing if term.at_close else opening))  # type: ignore[misc]
                if term.nodes.start in nodes or term.nodes.stop - 1 in nodes
                else kind(0)
                for i, term in enumerate([*stages.costs, *self.general])
            ]
            costs = len(stages.costs)
            return sum(values[:costs], kind(0)), ca.vertcat(kind(0, 1), *values[costs:])

        intervals = stages.model.intervals
        cost, limited = terms(u, range(intervals))
        end_cost, end_limited = terms(
            last if last.numel() else p["controls"], range(intervals, intervals + 1)
        )
        outputs = dynamics | {
            "cost_expr_ext_cost": cost,
            "cost_expr_ext_cost_e": spent + end_cost,
            "con_h_expr": limited,
            "con_h_expr_e": end_limited,
        }
        return ca.Function(
            "ocp", list(symbols.values()), list(outputs.values()), list(symbols), list(outputs)
        )

    @property
    def _order(self) -> list[int]:
        """Free parameters come first: HPIPM misplaces the bounds of states behind given ones."""
        own, free = self.stages.n_states, len(self.stages.model.free)
        return [*range(own - free, own), *range(own - free), *range(own, self.n_states)]

    @property
    def _anchor_size(self) -> int:
        return self.stages.n_internal * (1 + self.stages.n_internal)

    def _on_manifold(self, *expressions: ca.SX) -> ca.Function:
        """The expressions in (differential, inputs, parameters, clock, anchor).

        An anchor is the lifted iterate of the internal variables, then the inverse Jacobian of
        their equations by rows. Each chord step from it makes one more derivative exact.
        """
        stages, n = self.stages, self.stages.n_internal
        anchor, inputs = ca.SX.sym("anchor", self._anchor_size), stages.point[stages.n_moving :, 0]
        internal, inverse = anchor[:n, 0], ca.reshape(anchor[n:, 0], n, n).T
        for _ in range(2 if n else 0):
            internal = internal - inverse @ ca.substitute(
                stages.residual, stages.internal, internal
            )
        values = ca.cse(ca.substitute([column(expressions)], [stages.internal], [internal]))
        arguments = [stages.differential, inputs, stages.parameters, stages.clock, anchor]
        # Where it is called and not inlined, its derivatives grow with the directions they take at once.
        plain = ca.Function("on_manifold", arguments, values)
        directions = max(1, _MOST_DERIVATIVE_WORK // max(1, plain.n_instructions()))
        return ca.Function("on_manifold", arguments, values, {"max_num_dir": directions})

    @cached_property
    def _slopes(self) -> ca.Function:
        return self._on_manifold(self.stages.rate, self.stages.running)

    def _step(self, kind: Any) -> ca.Function:
        """One Runge-Kutta step of (differential, cost, clock)."""
        stages, tableau, nd = self.stages, self.stages.tableau, self.stages.n_differential
        sizes = (stages.n_variables - nd, stages.parameters.numel(), 1)
        start, constants = kind.sym("start", nd + 2), kind.sym("constants", sum(sizes))
        anchors = kind.sym("anchors", 4 * self._anchor_size)
        inputs, parameters, h = _split(constants, *sizes)
        slope, gain = kind.zeros(nd + 1), 0
        for anchor, b, c in zip(
            _split(anchors, *[self._anchor_size] * 4), tableau.b, tableau.c, strict=True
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
