"""What the user tells an estimator beyond the problem."""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from codegen.model import values
from codegen.model.events import triggers
from codegen.model.model import Model, Parameter, Variable, names
from codegen.model.validation import check_size
from codegen.runtime.interface import indexed
from codegen.support.errors import InputError, unknown_name

MAX_WINDOW = 1000
USUAL_WINDOW = 10
FORMULATIONS = ("lifted", "full")


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Standard deviations by name. Without any `uncertainty`, the build chooses it."""

    window: int
    uncertainty: dict[str, float] | None
    drift: dict[str, float]
    estimated: dict[str, tuple[float, float]]  # The parameters that are, with their bounds.
    state_bounds: dict[str, tuple[float, float]]  # In place of the problem's.
    formulation: str | None = None
    accuracy: float | None = values.USUAL_ACCURACY
    portable: bool = False

    def unknowns(self, model: Model) -> tuple[Variable, ...]:
        """The estimated parameters as free ones, whose guess is their start."""
        declared = {item.name: item for item in constants(model)}
        return tuple(
            Variable(name=name, symbol=item.symbol, lower=low, upper=high, guess=start_of(item))
            for name, (low, high) in self.estimated.items()
            for item in [declared[name]]
        )


def constants(model: Model) -> tuple[Parameter | Variable, ...]:
    """Nobody chooses a free parameter here, so it is one like the others, at its guess."""
    return (*model.parameters, *model.free)


def start_of(item: Parameter | Variable) -> float:
    return float(item.values[0]) if isinstance(item, Parameter) else item.start


def _pair(name: str, pair: Any) -> tuple[float, float]:
    if pair is None:
        pair = (None, None)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"The bounds of {name!r} must be a pair (lower, upper), not {pair!r}.")
    return values.bounds(pair[0], pair[1], name)


def limits_of(item: Parameter | Variable, pair: Any) -> tuple[float, float]:
    """The user's pair of bounds, within any that the problem declares."""
    lower, upper = _pair(item.name, pair)
    if isinstance(item, Parameter):
        return lower, upper
    return values.bounds(max(lower, item.lower), min(upper, item.upper), item.name)


def check_estimable(model: Model, item: Parameter | Variable) -> None:
    delayed = any(model.parameters[delay.parameter] is item for delay in model.delays)
    if delayed or (isinstance(item, Parameter) and np.ptp(item.values)):
        raise InputError(
            f"{item.name!r} varies in time, and cannot be estimated. Estimate a factor on it."
        )


def check_has_states(model: Model) -> None:
    check_size(model)
    if not model.states:
        raise InputError("The problem has no state; declare one with problem.state(...).")


def read_tuning(
    model: Model, window: Any, uncertainty: Any, drift: Any, bounds: Any, **options: Any
) -> Tuning:
    check_has_states(model)
    if not model.measurements:
        raise InputError(
            "The problem has no measurement; add problem.measurement(name, expression, noise=...)."
        )
    known = names((*model.states, *constants(model)))
    spread, drifting = (
        {
            name: values.deviation(value, f"The {what} of {name!r}")
            for _, name, value in indexed(given, known, "state or parameter")
        }
        for what, given in (("uncertainty", uncertainty), ("drift", drift))
    )
    chosen = [item for item in constants(model) if item.name in spread | drifting]
    bounded = names((*model.states, *chosen))
    pairs = {
        name: pair
        for _, name, pair in indexed(bounds, bounded, "state or estimated parameter", pairs=True)
    }
    estimated = {item.name: limits_of(item, pairs.get(item.name)) for item in chosen}
    for item in chosen:
        values.inside(start_of(item), *estimated[item.name], f"The value of {item.name!r}")
        check_estimable(model, item)
        if ca.depends_on(triggers(model), item.symbol):
            raise InputError(
                f"{item.name!r} is the time of an event, which fit can find but no estimator."
            )
    tuning = Tuning(
        window=values.count(window, "window", MAX_WINDOW),
        uncertainty=spread,
        drift=drifting,
        estimated=estimated,
        state_bounds={
            name: _pair(name, pairs[name]) for name in names(model.states) if name in pairs
        },
        **options,
    )
    if tuning.formulation not in (None, *FORMULATIONS):
        raise unknown_name(tuning.formulation, FORMULATIONS, "formulation of an estimator")
    return tuning if uncertainty is not None else replace(tuning, uncertainty=None)
