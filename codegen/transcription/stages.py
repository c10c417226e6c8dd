"""The scaled, stage-wise problem that every back end solves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca

from codegen.model.model import Array, Model, column
from codegen.transcription.tableaus import Tableau

# Initial transients lie here. It is a multiple of every SIMD width, so that a block is all early
# or all late.
EARLY_INTERVALS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """A scalar that is evaluated at some nodes: a cost, or a limited quantity."""

    name: str
    expression: ca.SX
    nodes: range
    move_of: int | None = None  # At node 0 it counts only if this control's last value is known.
    at_close: bool = False  # Evaluated where the node's interval ends, still under its control.


@dataclass(frozen=True, eq=False, kw_only=True)
class Limit(Term):
    """lower <= expression <= upper. Multiplying by `scale` gives the user's units."""

    lower: float
    upper: float
    scale: float
    owner: int | None = None  # The entry of `Model.limits` that holds the bounds at run time.
    variable: int | None = None  # The place in `stage_variables`, for a plain bound.


@dataclass(frozen=True, eq=False, kw_only=True)
class StageProblem:
    """On each interval, differential' = rate and 0 = residual, which determines `internal`.

    Time is `clock`, which runs from 0 to 1. `held` and `controls` are constant on an interval.
    A held value is a state: on the next interval it is `stage_variables[held_source[i]]`, so it
    is either the memory of a control or a free parameter (these come last, and are free at
    node 0). The last node repeats the controls of the last interval.
    """

    model: Model
    differential: ca.SX
    internal: ca.SX
    held: ca.SX
    controls: ca.SX  # The model's, then one slack for each soft constraint.
    parameters: ca.SX  # The model's in its units, then those from `start`, then the start time.
    clock: ca.SX
    held_source: tuple[int, ...]

    rate: ca.SX
    running: ca.SX
    residual: ca.SX
    branch: int  # The usual sign of the determinant of the residual's slope in `internal`.
    costs: tuple[Term, ...]
    limits: tuple[Limit, ...]

    tableau: Tableau
    steps: int  # Integrator steps in each interval.
    late_steps: int | None = None  # Fewer explicit ones after EARLY_INTERVALS, if they do.
    nested: bool  # Whether every evaluation solves for the internal variables completely.
    paper: bool  # Rectangle sum for the cost, and `internal` held across the interval.

    # (values, which are given, the model's parameters) -> (differential, internal, further
    # parameters, the initial state). The first `relaxing` internal variables then settle along
    # `settling`, and take the differential ones with them, until the residual is zero.
    start: ca.Function
    settling: ca.SX
    relaxing: int
    relax_first: bool  # Whether Newton's method on `residual` needs the root of `settling` first.

    report: ca.SX  # `Model.reported` and then the time, in the user's units.
    labels: tuple[str, ...]  # A name for each entry of `point`.
    scales: Array  # Of `point`.
    nominal: Array  # The constant guess for `point`.
    guessed: Array  # Another, with the user's own guess of the controls.
    positive: tuple[bool, ...]  # Which differential and internal variables were never negative.
    simulate_first: bool  # Whether a cold start simulates the nominal controls, or holds the state.
    cost_scale: float
    end_needs_control: bool  # Whether the last node's terms respond noticeably to the controls.

    @cached_property
    def point(self) -> ca.SX:
        return column([self.differential, self.internal, self.held, self.controls])

    @cached_property
    def stage_variables(self) -> ca.SX:
        return column([self.differential, self.held, self.controls])

    def function(self, *expressions: ca.SX) -> ca.Function:
        """The expressions as a function of (point, parameters, clock)."""
        arguments = [self.point, self.parameters, self.clock]
        return ca.Function("stage", arguments, [ca.SX(e) for e in expressions])

    def step_lengths(self, clock: Any, length: Any) -> list[Any]:
        """Of an interval that starts at `clock`. The steps that it does not take have length 0."""
        if self.late_steps is None:
            return [length / self.steps] * self.steps
        early = clock < self.model.grid[EARLY_INTERVALS - 1 : EARLY_INTERVALS + 1].mean()
        late = [(step < self.late_steps) / self.late_steps for step in range(self.steps)]
        return [length * ca.if_else(early, 1 / self.steps, share) for share in late]

    @property
    def n_differential(self) -> int:
        return int(self.differential.numel())

    @property
    def n_internal(self) -> int:
        return int(self.internal.numel())

    @property
    def n_moving(self) -> int:
        """How many entries of `point` change within an interval."""
        return self.n_differential + self.n_internal

    @property
    def n_states(self) -> int:
        return self.n_differential + len(self.held_source)

    @property
    def n_variables(self) -> int:
        return int(self.stage_variables.numel())

    @property
    def depends_on_time(self) -> bool:
        terms = (term.expression for term in (*self.costs, *self.limits))
        return bool(
            ca.depends_on(column([self.rate, self.running, self.residual, *terms]), self.clock)
        )

    @property
    def has_closing_point(self) -> bool:
        return any(limit.at_close for limit in self.limits)
