"""Checks of a model as a whole."""

import math

import casadi as ca

from codegen.model.model import Model, symbols
from codegen.numerics.arrays import column
from codegen.support.errors import InputError

# Time scales and sensitivities are dense, so the time of a build grows with the cube of this.
MAX_VARIABLES = 1000


def labelled_expressions(model: Model) -> list[tuple[str, ca.SX]]:
    """Everything a solver evaluates, each with the words that name it in a message."""
    return [
        *((f"the equation of {s.name!r}", model.rhs[i]) for i, s in enumerate(model.states)),
        *(
            (f"algebraic equation {i + 1}", model.residual[i])
            for i in range(model.residual.numel())
        ),
        ("the running cost", model.running),
        ("the final cost", model.final),
        *((f"the constraint {c.name!r}", c.expression) for c in model.constraints),
    ]


def check(model: Model) -> None:
    initials = [(f"the initial value of {s.name!r}", s.initial) for s in model.states]
    outputs = [(f"the output {name!r}", value) for name, value in model.outputs]
    everything = labelled_expressions(model) + outputs + initials
    _check_expressions(everything, column(model.arguments), "is not declared in this problem")
    constants = symbols((*model.parameters, *model.free))
    _check_expressions(initials, constants, "is neither a parameter nor a free parameter")

    unknowns, equations = len(model.algebraics), model.residual.numel()
    if unknowns != equations:
        raise InputError(
            f"There are {unknowns} algebraic variables but {equations} algebraic equations; "
            "give one problem.equation(...) for each."
        )
    if unknowns and ca.sprank(ca.jacobian(model.residual, model.arguments[1])) < unknowns:
        raise InputError(
            "The algebraic equations do not determine the algebraic variables (their index is "
            "above 1). Differentiate the equations that contain none of them."
        )


def check_size(model: Model) -> None:
    if (count := len(model.states) + len(model.algebraics)) > MAX_VARIABLES:
        raise InputError(
            f"The model has {count} states and algebraic variables, and the limit for a solver or "
            f"an analysis is {MAX_VARIABLES}. Use fewer cells or species."
        )


def check_solvable(model: Model) -> None:
    """What optimisation needs beyond simulation."""
    check_size(model)
    if not model.states:
        raise InputError("The problem has no state; declare one with problem.state(...).")
    if not model.controls and not model.free:
        raise InputError(
            "The problem has nothing to optimise; add problem.control(...), or turn a parameter "
            "into a control with problem.make_control(...)."
        )
    priced = any(c.penalty for c in model.constraints) or any(
        c.move_penalty for c in model.controls
    )
    if model.running.is_zero() and model.final.is_zero() and not priced:
        raise InputError("The problem has no cost; add problem.minimize(running=..., final=...).")


def is_solvable(model: Model) -> bool:
    try:
        check_solvable(model)
    except InputError:
        return False
    return True


def _check_expressions(labelled: list[tuple[str, ca.SX]], allowed: ca.SX, complaint: str) -> None:
    # One pass over everything is quick; the search for the culprit runs only after a fault.
    if _fault(column(expression for _, expression in labelled), allowed, complaint) is None:
        return
    for label, expression in labelled:
        if fault := _fault(expression, allowed, complaint):
            raise InputError(f"{label[0].upper()}{label[1:]} {fault}")


def _fault(expression: ca.SX, allowed: ca.SX, complaint: str) -> str | None:
    function = ca.Function("check", [allowed], [expression], {"allow_free": True})
    if function.has_free():
        name = function.free_sx()[0].name()
        return f"uses the symbol {name!r}, which {complaint}. Declare it, or remove it."
    for i in range(function.n_instructions()):
        if function.instruction_id(i) == ca.OP_CONST and math.isnan(
            function.instruction_constant(i)
        ):
            return (
                "contains NaN. Check its numbers, and use casadi.exp, casadi.log and so on: "
                "the functions of the math module turn symbols into NaN."
            )
    return None
