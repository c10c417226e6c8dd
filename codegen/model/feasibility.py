"""Problems that have constraints and no cost."""

from dataclasses import replace

import casadi as ca
import numpy as np

from codegen.model.model import Model, Variable

_WEIGHT = 1e-20  # A solver works relative to the cost's size, so this decides and still reads as 0.


def has_cost(model: Model) -> bool:
    costs = (model.running, model.final, *(control.weight for control in model.controls))
    return not all(cost.is_zero() for cost in costs) or any(c.penalty for c in model.constraints)


def with_some_cost(model: Model) -> Model:
    """The answer is then the one nearest to the guesses. A barrier alone would push it ever further
    from each one-sided bound."""
    if has_cost(model) or not model.constraints:
        return model
    running, final = (
        _WEIGHT * sum(map(_distance, group), ca.SX(0)) for group in (model.controls, model.free)
    )
    return replace(model, running=running / model.horizon, final=final)


def _distance(item: Variable) -> ca.SX:
    width = item.upper - item.lower
    size = item.scale or (width if 0 < width < np.inf else abs(item.start) or 1.0)
    return ((item.symbol - item.start) / size) ** 2
