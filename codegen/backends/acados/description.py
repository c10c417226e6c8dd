"""The files that describe an AcadosOcp. Both the build and `to_acados` make theirs from these."""

import json
from typing import Any

import casadi as ca
import numpy as np

from codegen.backends.acados.layout import FAR
from codegen.backends.acados.statement import Statement
from codegen.model.model import names
from codegen.numerics.arrays import Array, column
from codegen.support.resources import Files
from codegen.transcription.stages import Discretization


def describe(statement: Statement, chosen: Discretization, name: str) -> Files:
    layout, expressions = statement.layout, statement.expressions()
    labels, values = list(expressions), list(expressions.values())
    later = [layout.nodes(limit).start > 0 for limit in layout.general(end=False)]
    job = statement.numbers(chosen) | {
        "name": name,
        "intervals": layout.intervals,
        "parameter_values": layout.parameters[:, 0],
        "far": FAR,
        "idle_at_start": np.flatnonzero(later),
        "units": _units(statement),
    }
    functions = {
        "model": ca.Function("model", values[:4], values[4:], labels[:4], labels[4:]),
        "values": _values_function(statement),
        "start": _start_function(statement),
    }
    files = {f"{key}.casadi": function.serialize().encode() for key, function in functions.items()}
    return files | {"fields.json": json.dumps(job, default=np.ndarray.tolist).encode()}


def _units(statement: Statement) -> dict[str, Any]:
    layout, stages = statement.layout, statement.layout.stages
    model, internal = stages.model, np.s_[stages.n_differential : stages.n_moving]
    labels = np.delete(stages.units.labels, internal).tolist()
    scales = np.delete(stages.units.scales, internal)

    def entry(name: str, scale: float, offset: float = 0.0) -> dict[str, Any]:
        return {"name": name, "offset": float(offset), "scale": float(scale)}

    own = [entry(*one) for one in zip(labels, scales, scales * layout.origin, strict=True)]
    states, controls = own[: stages.n_states], own[stages.n_states :]
    for state, source in zip(layout.memories, layout.remembered, strict=True):
        controls.append(entry(f"the rate of the memory of {labels[source]}", scales[source]))
        if state >= stages.n_states:
            states.append(own[source] | {"name": f"the previous {labels[source]}"})
    states += [entry("the share of the horizon", 1)] * layout.has_clock
    states.append(entry("the running cost", stages.units.cost_scale * layout.intervals))
    free = model.arguments[4]
    table = layout.parameters[: len(model.parameters)]
    return {
        "x": states,
        "u": controls + [entry("the damping control", 1)] * statement.damped,
        "p": names(model.parameters),
        "profiles": {
            name: row
            for name, row in zip(names(model.parameters), table, strict=True)
            if np.ptp(row)
        },
        "falls": layout.n_falls,
        "guess": _guess(statement),
        "cost": stages.units.cost_scale,
        "grid": model.grid,
        "states": names(model.states),
        "tied": [one.name for one in model.states if ca.depends_on(one.initial, free)],
        "reported": [*(label for label, _ in model.reported), "t"],
    }


def _guess(statement: Statement) -> dict[str, Array]:
    """The build's rough solution of the default case, with a row for each node."""
    layout, stages = statement.layout, statement.layout.stages
    own, grid = layout.guess - layout.origin, stages.model.grid
    x, u = (np.zeros((len(grid), symbols.numel())) for symbols in (statement.x, statement.u))
    x[:, : stages.n_states], u[:, : layout.n_own_controls] = np.hsplit(own, [stages.n_states])
    x[1:, layout.memories] = own[:-1, layout.remembered]
    if layout.has_clock:
        x[:, -2] = grid
    return {"x": x, "u": u[:-1]}


def _values_function(statement: Statement) -> ca.Function:
    """(x, u, p, the share of the horizon) -> `Model.reported` and the time."""
    clock = ca.SX.sym("clock")
    report = statement.at_node(statement.layout.stages.units.report, clock)
    return ca.Function("values", [statement.x, statement.u, statement.p, clock], [report])


def _start_function(statement: Statement) -> ca.Function:
    """(initial values, which are given, the model's parameters) -> the differential states of
    acados, and the leading parameters."""
    layout, stages = statement.layout, statement.layout.stages
    values, given, _, parameters = stages.units.start.sx_in()
    x, _, further, _ = stages.units.start(values, given, stages.guess.algebraics, parameters)
    outputs = [x - layout.origin[: stages.n_differential], column([parameters, further])]
    return ca.Function("start", [values, given, parameters], outputs)
