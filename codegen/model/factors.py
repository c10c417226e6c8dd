"""Parameters that scale with others, as the concentration of a given amount does with a volume."""

from dataclasses import replace

import casadi as ca

from codegen.model.model import Model, Parameter, symbols
from codegen.numerics.arrays import column


def scaled(parameter: Parameter) -> ca.SX:
    """The value that the equations see."""
    return parameter.symbol if parameter.factor is None else parameter.symbol * parameter.factor


def with_factors(model: Model) -> Model:
    """With the factors in all expressions. One that a control has come to decide is dropped."""
    if all(item.factor is None for item in model.parameters):
        return model
    controls = symbols(model.controls)
    parameters = tuple(
        replace(item, factor=None)
        if item.factor is not None and ca.depends_on(item.factor, controls)
        else item
        for item in model.parameters
    )
    old, new = symbols(parameters), column(map(scaled, parameters))
    changed = model.rewritten(lambda expressions: ca.substitute(expressions, old, new))
    return replace(changed, parameters=parameters)
