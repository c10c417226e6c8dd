"""The sizes and the order of the problem that acados is given.

Its states are the stage states, then the last controls, the algebraic variables and the clock where
those are needed, then the running cost. Every interval has length 1; the true one is a parameter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca

from codegen.numerics.arrays import column
from codegen.transcription.stages import Limit, StageProblem


@dataclass(frozen=True)
class Shape:
    stages: StageProblem

    @property
    def implicit(self) -> bool:
        return self.stages.discretization.tableau.implicit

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
        return (
            1
            if self.implicit
            else 4 * stages.discretization.mesh.most_steps + stages.has_closing_point
        )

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
            "anchors": self.n_points * self.anchor_size,
        }

    def layout(self) -> dict[str, Any]:
        """What acados_template needs besides the expressions."""
        stages = self.stages
        last, states = stages.model.intervals, stages.n_states

        def boxed(variables: Sequence[int], nodes: range) -> list[int]:
            limited = {limit.variable for limit in stages.limits if overlap(limit.nodes, nodes)}
            return [place for place, variable in enumerate(variables) if variable in limited]

        return {
            "intervals": last,
            "radau": [stages.discretization.tableau.stages, stages.discretization.mesh.most_steps]
            if self.implicit
            else None,
            "given": list(range(len(stages.model.free), self.n_states)),
            "boxes": {
                "bx_0": list(range(self.n_states)),
                "bu": boxed(range(states, stages.n_variables), range(last + 1)),
                "bx": boxed(self.order[:states], range(1, last)),
                "bx_e": boxed(self.order[:states], range(last, last + 1)),
            },
        }

    @property
    def order(self) -> list[int]:
        """Free parameters come first: HPIPM misplaces the bounds of states behind given ones."""
        own, free = self.stages.n_states, len(self.stages.model.free)
        return [*range(own - free, own), *range(own - free), *range(own, self.n_states)]

    @property
    def anchor_size(self) -> int:
        return self.stages.n_internal * (1 + self.stages.n_internal)


def overlap(some: range, others: range) -> bool:
    return max(some.start, others.start) < min(some.stop, others.stop)
