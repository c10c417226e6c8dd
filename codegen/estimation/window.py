"""The estimator's window as a model of its own, which the controller's transcription takes."""

from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from codegen.builder.reference import solve_reference
from codegen.estimation.tuning import MAX_WINDOW, Tuning, constants, start_of
from codegen.model import values
from codegen.model.delays import history_length, in_intervals
from codegen.model.model import Model, Parameter, Variable, names
from codegen.model.values import USUAL_ACCURACY
from codegen.numerics.arrays import Array, column
from codegen.reduction.dynamics import Dynamics, full_dynamics, slow_dynamics
from codegen.reduction.methods.table import parse_method
from codegen.reduction.selection import choose_split
from codegen.reduction.split import Split
from codegen.reduction.substitution import without_explicit_algebraics
from codegen.support.errors import InputError
from codegen.transcription.scaling import Reference
from codegen.transcription.stages import StageProblem
from codegen.transcription.transcribe import transcribe

_MANIFOLD = "zdp2"
_USUAL_UNCERTAINTY = 0.1  # Of each state's size, where the user names none at all.
# Of the accuracy, for one interval: a third of what ERROR_MEMORY in history.h allows.
_STEP_SHARE = 0.03


def driven(model: Model, free: tuple[Variable, ...]) -> Model:
    """The dynamics alone. The `free` parameters are unknown; other inputs are parameters."""
    inputs = tuple(
        Parameter(name=item.name, symbol=item.symbol, values=np.array([start_of(item)]))
        for item in (*model.controls, *constants(model))
        if item.name not in names(free)
    )
    guesses = np.array([item.start for item in model.free])
    initial = model.initial_state(model.parameter_table()[:, 0], guesses)
    states = (replace(s, initial=ca.SX(z)) for s, z in zip(model.states, initial, strict=True))
    reported = {*names((*model.states, *model.algebraics, *free)), *dict(model.outputs)}
    others = ((one.name, one.expression) for one in model.measurements if one.name not in reported)
    return replace(
        model,
        end_time=None,
        states=tuple(states),
        controls=(),
        parameters=inputs,
        free=free,
        running=ca.SX(0),
        final=ca.SX(0),
        constraints=(),
        delays=(),
        outputs=(*model.outputs, *others),
    )


def _with_delayed_inputs(model: Model, original: Model, period: float) -> Model:
    """Three last inputs for each dead time: the value early in an interval, the value late in it,
    and the time between the two. templates/estimation/samples.c sets them."""
    if (length := history_length(original, period)) > MAX_WINDOW:
        raise InputError(
            f"A dead time spans {length} samples, and the limit is {MAX_WINDOW}; sample less often."
        )
    for delay in original.delays:
        own = original.parameters[delay.parameter]
        early, late, switch = added = [
            replace(own, name=f"{own.name}, {part}", symbol=ca.SX.sym(part))
            for part in ("early", "late", "switch")
        ]
        value = late.symbol
        if in_intervals(delay, period)[1]:
            value = ca.if_else(model.time < switch.symbol, early.symbol, value)
        changed = model.rewritten(partial(_substituted, own.symbol, value))
        model = replace(changed, parameters=(*model.parameters, *added))
    return model


def _substituted(symbol: ca.SX, value: ca.SX, expressions: ca.SX) -> ca.SX:
    return ca.substitute(expressions, symbol, value)


@dataclass(frozen=True, eq=False)
class Window:
    """The arrays have an entry for each of `variables`."""

    original: Model
    model: Model
    reference: Reference
    uncertainty: Array
    drift: Array
    accuracy: float

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (*self.model.states, *self.model.algebraics, *self.model.free)

    @property
    def period(self) -> float:
        return float(self.original.grid[1] * self.original.horizon)

    @property
    def start_function(self) -> ca.Function:
        """From the inputs and the estimated parameters to the initial state, and to its derivative
        in those parameters."""
        initial = column(state.initial for state in self.original.states)
        inputs, free = self.model.arguments[3:5]
        return ca.Function(
            "start", [inputs, free], [initial, ca.densify(ca.jacobian(initial, free))]
        )

    def full(self) -> StageProblem:
        return self._transcribed(full_dynamics(self.model))

    def lifted(self) -> StageProblem:
        """What the reactions conserve is not known here, so it is among the slow states."""
        found = choose_split(self.original, solve_reference(self.original).path)
        split = Split(found.fast, np.vstack([found.slow, found.conserved]), found.conserved[:0])
        method = parse_method(_MANIFOLD)
        return self._transcribed(slow_dynamics(self.model, split, method, self.reference.path))

    def _transcribed(self, dynamics: Dynamics) -> StageProblem:
        explicit = without_explicit_algebraics(dynamics)
        stages = transcribe(explicit, self.reference, sliding=_STEP_SHARE * self.accuracy)
        return replace(stages, limits=())  # The filter keeps the bounds.


def make_window(original: Model, tuning: Tuning) -> Window:
    """Its sizes and its trial trajectory are those that the controller's build finds."""
    period = original.grid[1] * original.horizon
    model = _with_delayed_inputs(driven(original, tuning.unknowns(original)), original, period)
    sides = [tuning.state_bounds.get(s.name, (s.lower, s.upper)) for s in model.states]
    for state, (lower, upper) in zip(model.states, sides, strict=True):
        values.inside(float(state.initial), lower, upper, f"The initial value of {state.name!r}")
    model = replace(
        model,
        states=tuple(
            replace(s, lower=a, upper=b) for s, (a, b) in zip(model.states, sides, strict=True)
        ),
        horizon=float(tuning.window * period),
        grid=np.linspace(0, 1, tuning.window + 1),
    )
    found = solve_reference(original)
    inputs = names((*original.controls, *constants(original)))
    rows = dict(zip(inputs, np.vstack(found.path.arguments[2:5]), strict=True))
    added = names(model.parameters)[len(rows) - len(model.free) :]
    for i, name in enumerate(added):  # Both halves have the delayed value, so the switch is idle.
        rows[name] = found.path.parameters[original.delays[i // 3].parameter]
    starts = np.array([item.start for item in model.free])
    path = replace(
        found.path,
        controls=found.path.controls[:0],
        parameters=np.reshape(
            [rows[p] for p in names(model.parameters)], (-1, len(found.path.times))
        ),
        free=starts,
        cost=0 * found.path.cost,
    )
    moving = len(model.states) + len(model.algebraics)
    sizes, labels = np.append(found.sizes[:moving], np.abs(starts)), [n for n, _ in model.reported]
    named = tuning.uncertainty
    if named is None:
        named = dict(zip(names(model.states), _USUAL_UNCERTAINTY * sizes, strict=False))
    uncertainty, drift = (
        np.array([given.get(name, 0.0) for name in labels[: len(sizes)]])
        for given in (named, tuning.drift)
    )
    # A variable that stays near zero in the default case is as large as the user thinks it may be.
    unscaled = [not item.scale for item in (*model.states, *model.algebraics, *model.free)]
    sizes = np.maximum(sizes, np.maximum(uncertainty, drift) * unscaled)
    reference = Reference(path, np.where(sizes > 0, sizes, 1.0))
    return Window(original, model, reference, uncertainty, drift, tuning.accuracy or USUAL_ACCURACY)
