"""Moves a solution on by one interval, as templates/runtime/shift.c does. A test compares them."""

from dataclasses import replace

import numpy as np

from codegen.backends.ipopt.inputs import Inputs
from codegen.backends.ipopt.run import Iterate


def shifted(iterate: Iterate, inputs: Inputs) -> Iterate:
    """The multipliers change slowly along the horizon, so they stay where they are."""
    last, repeated = inputs.stages.model.intervals - 1, _repeated_interval(iterate, inputs)
    nodes = np.arange(last + 2)
    sources = nodes + (nodes < repeated + (repeated == last))
    # The last node has no interval, so the unknowns of the one before it stay.
    within = np.where(nodes == last, last, sources)
    return replace(
        iterate, variables=iterate.variables[:, sources], unknowns=iterate.unknowns[:, within]
    )


def _repeated_interval(iterate: Iterate, inputs: Inputs) -> int:
    """The last where time matters, and otherwise the one that changes least."""
    last = inputs.stages.model.intervals - 1
    if inputs.stages.depends_on_time or np.ptp(inputs.parameters, axis=1).any():
        return last
    change = np.abs(np.diff(iterate.variables)).max(axis=0)
    return last - int(np.argmin(change[::-1]))
