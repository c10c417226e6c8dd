"""Names what stood in the way of a failed IPOPT run."""

from dataclasses import replace

import numpy as np

from codegen.backends.exchange import Result, Status
from codegen.backends.ipopt.inputs import Inputs, Preparer
from codegen.model.model import Array


def blame(result: Result, preparer: Preparer, inputs: Inputs, points: Array) -> Result:
    stages, times = preparer.stages, result.table[-1]

    def named(name: str, node: int, amount: float) -> Result:
        return replace(result, culprit=name, culprit_time=times[node], culprit_amount=amount)

    if result.status == Status.UNBOUNDED:
        entry, node = divmod(int(np.nanargmax(np.abs(points))), len(times))
        return named(stages.labels[entry], node, points[entry, node] * stages.scales[entry])
    if result.status == Status.NOT_FINITE:
        return named(preparer.undefined(inputs), 0, np.nan)
    if result.status != Status.INFEASIBLE:
        return result

    # IPOPT keeps plain bounds and breaks the dynamics instead, so see where the controls lead.
    reached = preparer.simulate(inputs, points)
    worst = 0.0
    for limit in stages.limits:
        along = stages.function(limit.expression).map(len(times))
        values = along(reached, inputs.parameters, stages.model.grid[None]).full().ravel()
        for node in limit.nodes:
            lower, upper = inputs.bounds_at(limit, node)
            excess = max(lower - values[node], values[node] - upper)
            if excess > worst:
                worst, result = excess, named(limit.name, node, excess * limit.scale)
    return result
