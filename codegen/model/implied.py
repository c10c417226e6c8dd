"""The lower bounds that the dynamics keep by themselves."""

import casadi as ca
import numpy as np

from codegen.model.model import Model
from codegen.numerics.arrays import column
from codegen.numerics.signs import NonNegativity


def staying_non_negative(model: Model) -> set[str]:
    """The names of the states that provably do, for the default signs of start and parameters."""

    def sign(lowest: float, highest: float) -> float:
        return 1.0 if lowest >= 0 else -1.0 if highest <= 0 else np.nan

    z, a, *inputs, t = model.arguments
    signs = [
        *(sign(item.lower, item.upper) for item in model.controls),
        *(sign(item.values.min(), item.values.max()) for item in model.parameters),
        *(sign(item.lower, item.upper) for item in model.free),
    ]
    free = np.array([item.start for item in model.free])
    initial = model.initial_state(model.parameter_table()[:, 0], free)
    for delay in model.delays:
        place = len(model.controls) + delay.parameter
        signs[place] = signs[place] if signs[place] == signs[delay.control] else np.nan
    for place, value in (change for event in model.events for change in event.changes):
        if not any(
            one.is_constant() and float(one) >= 0 for one in (value, ca.simplify(value - z[place]))
        ):
            initial[place] = -1  # Nothing is known of it after that event.
    system = ca.Function("rates", [z, a, column(inputs), t], [model.rhs])
    proven = NonNegativity(system).proven(initial >= 0, np.array(signs))
    return {model.states[i].name for i in np.flatnonzero(proven)}
