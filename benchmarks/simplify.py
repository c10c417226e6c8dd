"""What an engineer would strike out of a model before handing it to any solver."""

from dataclasses import replace

import casadi as ca
import numpy as np

from codegen import Problem
from codegen.model.model import Model, symbols
from codegen.numerics.arrays import column
from codegen.support.errors import InputError


def substituted(model: Model) -> Model:
    """Without the algebraic variables whose equation reads `constant * variable + rest = 0`."""
    while found := _explicit_variable(model):
        row, index, value = found
        symbol = model.algebraics[index].symbol
        others = column(model.residual[i] for i in range(len(model.algebraics)) if i != row)
        parts = [model.rhs, others, model.running, model.final]
        parts += [item.expression for item in model.constraints]
        rhs, residual, running, final, *limited = ca.substitute(parts, [symbol], [value])
        constraints = [
            replace(item, expression=expression)
            for item, expression in zip(model.constraints, limited, strict=True)
        ]
        bound = [replace(i, expression=value) for i in model.bounds if i.expression is symbol]
        model = replace(
            model,
            algebraics=model.algebraics[:index] + model.algebraics[index + 1 :],
            rhs=rhs,
            residual=residual,
            running=running,
            final=final,
            constraints=(*constraints, *bound),
            outputs=(),
        )
    return model


def _explicit_variable(model: Model) -> tuple[int, int, ca.SX] | None:
    """An equation, the variable that it gives, and its value."""
    slopes = ca.jacobian(model.residual, model.arguments[1])
    for row, index in zip(*slopes.sparsity().get_triplet(), strict=True):
        slope = slopes[row, index]
        if slope.is_constant() and not slope.is_zero():
            rest = ca.substitute(model.residual[row], model.algebraics[index].symbol, ca.SX(0))
            return row, index, -rest / slope
    return None


def unread_states(model: Model) -> list[str]:
    """Those on which no cost, constraint or algebraic equation depends, even through others.

    A bound counts as a constraint, unless it only says that an amount is not negative. Judge the
    controls on the whole model to be sure of that one.
    """
    states = symbols(model.states)
    limits = (item.expression for item in model.constraints)
    readers = column([model.running, model.final, model.residual, *limits])
    read = set(ca.jacobian_sparsity(readers, states).get_col())
    for i, state in enumerate(model.states):
        if state.lower not in (0, -np.inf) or state.upper < np.inf:
            read.add(i)
    links = list(zip(*ca.jacobian_sparsity(model.rhs, states).get_triplet(), strict=True))
    while more := {source for reader, source in links if reader in read} - read:
        read |= more
    return [state.name for i, state in enumerate(model.states) if i not in read]


def without_unread_states(problem: Problem) -> Problem:
    """A problem of the same name and the same optimal controls. Outputs are left out too."""
    model = problem.freeze()
    if model.free or any(item.window != (0, 1) for item in model.constraints):
        raise InputError(
            f"States cannot be dropped from {model.name}, which has free parameters or a "
            "constraint on part of the horizon; leave it out."
        )
    unread = unread_states(model)
    kept = {i: state for i, state in enumerate(model.states) if state.name not in unread}
    result = Problem(model.name, grid=model.grid * model.horizon)
    old, new = [model.time], [result.time]

    def moved(expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, column(old), column(new))

    for parameter in model.parameters:
        values = parameter.values
        old.append(parameter.symbol)
        new.append(result.parameter(parameter.name, values if len(values) > 1 else values[0]))
    for state in kept.values():
        declared = (state.name, moved(state.initial), state.lower, state.upper)
        old.append(state.symbol)
        new.append(result.state(*declared, fast=state.fast, scale=state.scale))
    for item in model.algebraics:
        old.append(item.symbol)
        new.append(
            result.algebraic(item.name, item.start, item.lower, item.upper, scale=item.scale)
        )
    for control in model.controls:
        keys = ("lower", "upper", "scale", "guess", "previous", "max_move", "move_penalty")
        old.append(control.symbol)
        new.append(result.control(control.name, **{key: getattr(control, key) for key in keys}))

    rates = moved(model.rhs)  # All at once, so that they go on sharing their terms.
    for i, state in kept.items():
        result.ode(state.name, rates[i])
    for residual in moved(model.residual).elements():
        result.equation(residual)
    result.minimize(moved(model.running), moved(model.final))
    for limit in model.constraints:
        value = moved(limit.expression)
        sides = [value >= limit.lower] if limit.lower > -np.inf else []
        sides += [value <= limit.upper] if limit.upper < np.inf else []
        relation = value == limit.lower if limit.lower == limit.upper else sides
        result.subject_to(relation, limit.at, name=limit.name, penalty=limit.penalty)
    return result
