"""Manifold equations psi = 0, derived symbolically from the model."""

import re
from dataclasses import dataclass
from typing import Literal

import casadi as ca

from codegen.errors import InputError, ReductionError
from codegen.model.model import Model

MAX_ORDER = 20
MAX_OPERATIONS = 300_000


@dataclass(frozen=True)
class Method:
    kind: Literal["zdp", "zdp-slow", "lebiedz-unger", "lebiedz-unger-bvp"]
    order: int = 2
    chosen: tuple[str, ...] = ()  # The slow states of "zdp-slow"; empty leaves the choice to us.


def parse_method(name: str) -> Method:
    if name == "qssa":
        return Method("zdp", 1)
    if name == "lebiedz-unger":
        return Method("lebiedz-unger")
    if name == "lebiedz-unger-bvp":
        return Method("lebiedz-unger-bvp")
    match = re.fullmatch(r"zdp([0-9]{1,9})(-slow(?::(.+))?)?", str(name))
    if not match:
        raise InputError(
            f"There is no manifold method {name!r}. Choose from: qssa, zdp2, zdp3, ..., "
            "zdp2-slow, ..., lebiedz-unger."
        )
    order, least = int(match[1]), 2 if match[2] else 1
    if not least <= order <= MAX_ORDER:
        raise InputError(f"The order in {name!r} must be between {least} and {MAX_ORDER}.")
    chosen = tuple(match[3].split(",")) if match[3] else ()
    return Method("zdp-slow" if match[2] else "zdp", order, chosen)


def time_derivative(model: Model, expression: ca.SX, order: int = 1) -> ca.SX:
    """The derivative along the whole field, with controls and parameters held."""
    z, a = model.arguments[:2]
    variables, velocity = ca.vertcat(z, model.time), ca.vertcat(model.rhs, 1)
    if model.algebraics:
        drift = ca.jtimes(model.residual, variables, velocity)
        velocity = ca.vertcat(velocity, -ca.solve(ca.jacobian(model.residual, a), drift))
        variables = ca.vertcat(variables, a)
    for _ in range(order):
        expression = ca.cse(ca.densify(ca.jtimes(expression, variables, velocity)))
        if ca.n_nodes(expression) > MAX_OPERATIONS:
            raise ReductionError(
                f"The manifold equation exceeds {MAX_OPERATIONS} operations. "
                "Use a lower order, such as zdp2 or qssa, or the full formulation."
            )
    return expression
