"""A model as an engineer would hand it to a general solver: scaled, with its parameters fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from benchmarks.peers.choices import Choices
from benchmarks.simplify import substituted
from codegen.model.integration import Integrator, Trajectory
from codegen.model.model import Constraint, Model, Variable
from codegen.model.moves import move_limits
from codegen.numerics.arrays import Array, column
from codegen.support.errors import InputError

Range = tuple[Array, Array]

_GUESS_FRACTIONS = (0.25, 0.5, 0.75, 1.0)  # Of an interval. Between them, a line is close enough.


@dataclass(frozen=True)
class Rows:
    """lower <= function(x, u, t) <= upper"""

    function: ca.Function
    lower: Array
    upper: Array

    @property
    def limits(self) -> Range:
        return self.lower, self.upper


def trajectory(model: Model, controls: Array, fractions: tuple[float, ...] = (1.0,)) -> Trajectory:
    """The full model at the start and at fractions of each interval: one column of controls."""
    _refuse_unsupported(model)
    table, free = model.parameter_table(), np.empty(0)
    initial = model.initial_state(table[:, 0], free)
    return Integrator(model, fractions).run(
        model.grid * model.horizon, initial, controls, table, free
    )


def objective(model: Model, path: Trajectory) -> float:
    return float(path.cost[-1] + path.evaluate(model, model.final)[0, -1])


class Scaled:
    """Everything in units of its size along a typical trajectory. Functions take (x, u, t).

    For `rhs`, `residual` and `running`, x is a point: the states and then the algebraic variables.
    """

    def __init__(self, model: Model, typical: Trajectory) -> None:
        self.model = model
        self.times = model.grid * model.horizon
        self.state_sizes = _sizes(typical.states)
        self.algebraic_sizes = _sizes(typical.algebraics)
        self.control_sizes = _sizes(typical.controls)
        self.initial = typical.states[:, 0] / self.state_sizes
        self.state_bounds = _bounds(model.states, self.state_sizes)
        self.control_bounds = _bounds(model.controls, self.control_sizes)
        self._typical = typical
        self._point_sizes = np.concatenate([self.state_sizes, self.algebraic_sizes])
        cost_size = _sizes(np.array([[objective(model, typical)]]))[0]
        self.rhs = self._function(model.rhs / self.state_sizes, at_point=True)
        residual = model.residual / _rounded(self._largest_slopes(model.residual))
        self.residual = self._function(residual, at_point=True)
        self.running = self._function(model.running / cost_size, at_point=True)
        self.final = self._function(model.final / cost_size)
        path = [item for item in model.constraints if item.at == "path"]
        mixed = [item for item in path if ca.depends_on(item.expression, model.arguments[2])]
        self.mixed = self._rows(mixed)  # At nodes 0 to N - 1.
        self.state_only = self._rows([item for item in path if item not in mixed])  # 1 to N.
        self.end = self._rows([item for item in model.constraints if item.at == "end"])

    def stated_for(self, setup: Choices) -> "Scaled":
        return self if setup.as_written else self._substituted

    def control_guess(self, guess: tuple[float, ...] | None) -> Array:
        values = [item.start for item in self.model.controls] if guess is None else guess
        return np.array(values) / self.control_sizes

    def point_guess(self, setup: Choices, times: Array) -> Array:
        """One row for each time."""
        path = self._typical.select(slice(1))
        if setup.simulated:
            controls = self.control_guess(setup.guess) * self.control_sizes
            table = np.tile(controls[:, None], self.model.intervals)
            path = trajectory(self.model, table, _GUESS_FRACTIONS)
        points = np.vstack([path.states, path.algebraics]) / self._point_sizes[:, None]
        return np.column_stack([np.interp(times, path.times, row) for row in points])

    @cached_property
    def stiffness(self) -> Array:
        """The largest slope of each equation times the step: the size of its residual."""
        rates = self._largest_slopes(self.model.rhs) / self.state_sizes
        return _rounded(np.maximum(1.0, rates * np.diff(self.times).max()))

    def violation(self, path: Trajectory, *, end: bool = True) -> float:
        """The worst scaled violation of a state bound or constraint at the nodes."""
        x, u = path.states / self.state_sizes[:, None], path.controls / self.control_sizes[:, None]
        starts, ends = slice(0, None, 2), slice(1, None, 2)
        checks = [(x[:, ends], *self.state_bounds)]
        algebraics = path.algebraics / self.algebraic_sizes[:, None]
        checks.append((algebraics, *_bounds(self.model.algebraics, self.algebraic_sizes)))
        places = [(self.mixed, starts), (self.state_only, ends), (self.end, slice(-1, None))]
        for rows, at in places if end else places[:-1]:
            if len(rows.lower):
                found = rows.function(x[:, at], u[:, at], path.times[None, at]).full()
                checks.append((found, rows.lower, rows.upper))
        return max(
            float(np.max([lower - found.T, found.T - upper], initial=0.0))
            for found, lower, upper in checks
        )

    @cached_property
    def _substituted(self) -> "Scaled":
        model = substituted(self.model)
        kept = [item in model.algebraics for item in self.model.algebraics]
        if all(kept):
            return self
        return Scaled(model, replace(self._typical, algebraics=self._typical.algebraics[kept]))

    def _largest_slopes(self, rows: ca.SX) -> Array:
        if not rows.numel():
            return np.empty(0)
        slopes = ca.jacobian(rows, column(self.model.arguments[:2])) @ ca.diag(self._point_sizes)
        largest = column(ca.mmax(ca.fabs(slopes[i, :])) for i in range(slopes.size1()))
        return self._typical.evaluate(self.model, largest).max(axis=1)

    def _function(self, expression: ca.SX, *, at_point: bool = False) -> ca.Function:
        x, u = ca.SX.sym("x", len(self.state_sizes)), ca.SX.sym("u", len(self.control_sizes))
        a = ca.SX.sym("a", len(self.algebraic_sizes))
        parameters, t = self.model.parameter_table()[:, 0], self.model.time
        value = self.model.function(expression)(
            x * self.state_sizes,
            a * self.algebraic_sizes,
            u * self.control_sizes,
            parameters,
            [],
            t,
        )
        return ca.Function("scaled", [column([x, a]) if at_point else x, u, t], [ca.densify(value)])

    def _rows(self, constraints: list[Constraint]) -> Rows:
        values = column(item.expression for item in constraints)
        sizes = _sizes(self._typical.evaluate(self.model, values))
        return Rows(self._function(values / sizes), *_bounds(tuple(constraints), sizes))


def _sizes(samples: Array) -> Array:
    largest = np.abs(samples).max(axis=1)
    return _rounded(np.where(largest > 0, largest, 1.0))


def _rounded(sizes: Array) -> Array:
    """Powers of two, so that the last bits of a trajectory do not change the generated C."""
    return np.exp2(np.round(np.log2(sizes)))


def _bounds(items: tuple[Variable | Constraint, ...], sizes: Array) -> Range:
    return np.array([i.lower for i in items]) / sizes, np.array([i.upper for i in items]) / sizes


def _refuse_unsupported(model: Model) -> None:
    features = {
        "algebraic variables in the final cost or a constraint": ca.depends_on(
            column([model.final, *(i.expression for i in model.constraints)]), model.arguments[1]
        ),
        "free parameters or a free end time": model.free,
        "parameters that vary in time": any(np.ptp(item.values) for item in model.parameters),
        "limits or penalties on moves": any(
            not item.weight.is_zero() or np.isfinite(move_limits(item, model.intervals)).any()
            for item in model.controls
        ),
        "controls in the final cost or an end constraint": ca.depends_on(
            column([model.final, *(i.expression for i in model.constraints if i.at == "end")]),
            model.arguments[2],
        ),
        "soft constraints": any(item.penalty for item in model.constraints),
        "constraints on part of the horizon": any(i.window != (0, 1) for i in model.constraints),
    }
    for feature, used in features.items():
        if used:
            raise InputError(f"The peers do not handle {feature}; leave {model.name} out.")
