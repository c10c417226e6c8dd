"""The times at which equations jump. An integrator that is not told can step over a pulse."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from codegen.model.model import Model
from codegen.numerics.arrays import Array, column

_STEPS = (ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN)
_SAMPLES = 1024
_MOST_SWITCHES = 10_000
_MOST_HALVINGS = 200
_RESOLUTION = 1e-13


def switch_times(model: Model, end: float, inputs: Callable[[Array], list[Array]]) -> Array:
    """The times just before and after each jump that does not depend on the state.

    `inputs` gives [u, p, q] at some times.
    """
    steps = _steps_in_time(model)
    if not steps.numel():
        return np.empty(0)
    function = ca.Function("steps", model.arguments[2:], [steps])

    def levels(times: Array) -> Array:
        return np.nan_to_num(np.array(function.map(len(times))(*inputs(times), times[None])))

    times = np.linspace(0, end, _SAMPLES)
    table = levels(times)
    for _ in range(_MOST_HALVINGS):
        jumps = np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0))
        wide = jumps[times[jumps + 1] - times[jumps] > _RESOLUTION * times[jumps + 1]]
        if not len(wide) or len(jumps) > _MOST_SWITCHES:
            break
        middles = (times[wide] + times[wide + 1]) / 2
        times = np.insert(times, wide + 1, middles)
        table = np.insert(table, wide + 1, levels(middles), axis=1)
    # The margin keeps clear of the instant itself, where an equation may be singular.
    sides = [times[jumps] * (1 - _RESOLUTION), times[jumps + 1] * (1 + _RESOLUTION)]
    return np.minimum(np.concatenate(sides), end)


def _steps_in_time(model: Model) -> ca.SX:
    """The parts of the equations that are constant between jumps and depend on no state."""
    equations = column([model.rhs, model.residual])
    if not ca.depends_on(equations, model.time):
        return column([])
    function = model.function(equations)
    nodes = function.instructions_sx()
    steps = []
    for i in range(function.n_instructions()):
        if function.instruction_id(i) in _STEPS:
            steps.append(nodes[i])
        elif function.instruction_id(i) == ca.OP_FMOD:
            steps.append(ca.floor(nodes[i].dep(0) / nodes[i].dep(1)))
    unknowns = {symbol.element_hash() for symbol in column(model.arguments[:2]).nonzeros()}
    return column(
        step for step in steps if unknowns.isdisjoint(s.element_hash() for s in ca.symvar(step))
    )
