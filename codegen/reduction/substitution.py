"""Removes the algebraic variables that their equations give explicitly."""

from dataclasses import replace

import casadi as ca
import numpy as np

from codegen.numerics.arrays import column, pattern_of
from codegen.reduction.dynamics import Dynamics

# A sum of many states that many equations use, such as a pressure, would fill the Jacobian. It
# stays a variable if it would take this many times its present nonzeros.
_MOST_FILL = 4


def without_explicit_algebraics(dynamics: Dynamics) -> Dynamics:
    """Round by round, since one explicit variable may be given in terms of another."""
    while pairs := _explicit_pairs(dynamics):
        rows, places, solutions = zip(*pairs, strict=True)
        fast, internal = len(dynamics.split.fast), dynamics.internal
        kept_rows = [i for i in range(internal.numel()) if i not in rows]
        kept = [i for i in range(internal.numel()) if i not in places]
        parts = [
            dynamics.variables,
            dynamics.rate,
            column(dynamics.residual[i] for i in kept_rows),
            column(dynamics.relaxation[i] for i in kept_rows),
        ]
        gone = column(internal[i] for i in places)
        variables, rate, residual, relaxation = ca.substitute(parts, [gone], [column(solutions)])
        dynamics = replace(
            dynamics,
            implicit=[dynamics.implicit[i - fast] for i in kept[fast:]],
            internal=column(internal[i] for i in kept),
            variables=variables,
            rate=rate,
            residual=residual,
            relaxation=relaxation,
        )
    return dynamics


def _explicit_pairs(dynamics: Dynamics) -> list[tuple[int, int, ca.SX]]:
    """(equation, internal variable, its value), none of which needs another's variable."""
    fast, internal, residual = len(dynamics.split.fast), dynamics.internal, dynamics.residual
    unknowns, first = column([dynamics.slow, internal]), dynamics.slow.numel()
    holds = pattern_of(ca.jacobian_sparsity(column([dynamics.rate, residual]), unknowns))
    own = holds[first:, first:]
    pairs: list[tuple[int, int, ca.SX]] = []
    for row in range(fast, internal.numel()):
        held = fast + np.flatnonzero(own[row, fast:])
        for place in held.tolist():
            if any(own[row, other] or own[earlier, place] for earlier, other, _ in pairs):
                continue
            uses, inputs = holds[:, first + place].sum() - 1, holds[first + row].sum() - 1
            factor = ca.gradient(residual[row], internal[place])
            # A factor that can vanish is harmless only if no other variable could take its place.
            safe = not factor.is_zero() and (factor.is_constant() or len(held) == 1)
            if (
                not safe
                or ca.depends_on(factor, internal[place])
                or uses * inputs > _MOST_FILL * (uses + inputs)
            ):
                continue
            if not _is_polynomial(residual[row], internal[place]):
                continue
            rest = ca.substitute(residual[row], internal[place], ca.SX(0))
            pairs.append((row, place, -rest / factor))
            break
    return pairs


def _is_polynomial(expression: ca.SX, symbol: ca.SX) -> bool:
    """A constant derivative does not show that: floor(a) has the derivative 0."""
    function = ca.Function("f", ca.symvar(expression), [expression])
    nodes = function.instructions_sx()
    arithmetic = (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE)
    passive = (*arithmetic, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST)
    others = [
        nodes[i]
        for i in range(function.n_instructions())
        if function.instruction_id(i) not in passive
    ]
    return not ca.depends_on(column(others), symbol)
