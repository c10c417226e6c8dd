"""The model's events in the scaled symbols; see templates/runtime/jump.c."""

from dataclasses import dataclass

import casadi as ca

from codegen.model.events import increments, triggers
from codegen.numerics.arrays import column
from codegen.reduction.decomposition import combine
from codegen.transcription.coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Jumps:
    """The events between the clocks `since` and `until`, at the point before them."""

    triggers: ca.SX  # In the stage's own clock.
    since: ca.SX
    until: ca.SX
    count: ca.SX
    increments: ca.SX  # Of the differential variables.

    def __bool__(self) -> bool:
        return bool(self.triggers.numel())


def jumps_of(coordinates: Coordinates) -> Jumps:
    model, clock = coordinates.dynamics.model, coordinates.clock
    since, until, fires = (
        ca.SX.sym("since"),
        ca.SX.sym("until"),
        ca.SX.sym("fires", len(model.events)),
    )
    if not model.events:
        return Jumps(
            column([]), since, until, ca.SX(0), ca.SX.zeros(coordinates.differential.shape)
        )
    levels = coordinates.of_model(triggers(model))
    risen = ca.substitute(levels, clock, until) > ca.substitute(levels, clock, since)
    change = coordinates.of_model(
        combine(coordinates.dynamics.split.slow, increments(model, fires))
    )
    change = ca.substitute(change, column([clock, fires]), column([until, risen]))
    return Jumps(
        levels, since, until, ca.sum1(risen), column([change / coordinates.differential_scales])
    )
