"""What the form of an expression says about signs: its poles, and what stays non-negative."""

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column
from codegen.numerics.graphs import depending_on, operations

_POWERS = {ca.OP_POW, ca.OP_CONSTPOW}
_QUOTIENTS = {ca.OP_DIV, ca.OP_INV}
_FACTORED = {ca.OP_MUL, ca.OP_DIV, ca.OP_SQ, ca.OP_NEG, ca.OP_TWICE, ca.OP_FABS}
_KEEP_SIGN = {
    *(ca.OP_ASSIGN, ca.OP_TWICE, ca.OP_SIGN, ca.OP_TANH, ca.OP_SINH, ca.OP_ATAN, ca.OP_ERF),
    *(ca.OP_EXPM1, ca.OP_LOG1P, ca.OP_ASINH),
}
_NEVER_NEGATIVE = {
    *(ca.OP_EXP, ca.OP_COSH, ca.OP_HYPOT, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE),
    *(ca.OP_NOT, ca.OP_AND, ca.OP_OR),
}

# Whether a value can be positive, and whether it can be negative, with one bit for each case.
_Signs = tuple[int, int]
_ALL = -1


def denominators(expressions: ca.SX, unknowns: ca.SX) -> ca.SX:
    """The factors that depend on the unknowns and are divided by. Each changes sign at its pole."""
    waiting, seen, found = [], set(), []
    for node in operations(expressions, _QUOTIENTS | _POWERS):
        if node.op() in _QUOTIENTS:
            waiting.append(node.dep(node.n_dep() - 1))
        elif node.dep(1).is_constant() and float(node.dep(1)) < 0:
            waiting.append(node.dep(0))
    while waiting:
        node = waiting.pop()
        if node.element_hash() not in seen:
            seen.add(node.element_hash())
            if node.op() in _FACTORED:
                waiting += [node.dep(i) for i in range(node.n_dep())]
            elif node.op() != ca.OP_EXP:
                found.append(node)
    return column(depending_on(found, unknowns))


def staying_non_negative(system: ca.Function, candidates: np.ndarray, inputs: Array) -> np.ndarray:
    """Which candidates provably cannot fall below zero, if they all start at or above it.

    That holds for a set of states if the rate of each is not negative where that state is zero
    and the others of the set are not negative. `system` maps (z, a, inputs, t) to z' first.
    """
    count, kept = len(candidates), candidates.copy()
    while True:
        # In case i, state i is zero.
        states = [(~(1 << i), 0 if kept[i] else ~(1 << i)) for i in range(count)]
        algebraics = [(_ALL, _ALL)] * system.numel_in(1)
        rates = _propagate(system, [states, algebraics, [*map(_of, inputs)], [(_ALL, _ALL)]])
        falling = np.array([bool(rates.get(i, (0, 0))[1] >> i & 1) for i in range(count)])
        if not (kept & falling).any():
            return kept
        kept &= ~falling


def _of(value: float) -> _Signs:
    return (0 if value <= 0 else _ALL, 0 if value >= 0 else _ALL)


def _propagate(system: ca.Function, arguments: list[list[_Signs]]) -> dict[int, _Signs]:
    """The signs of the rows of the first result."""
    held: dict[int, _Signs] = {}
    results, rows = {}, system.sparsity_out(0).row()
    for i in range(system.n_instructions()):
        operation = system.instruction_id(i)
        sources, targets = system.instruction_input(i), system.instruction_output(i)
        if operation == ca.OP_OUTPUT:
            if targets[0] == 0:
                results[rows[targets[1]]] = held[sources[0]]
        elif operation == ca.OP_INPUT:
            held[targets[0]] = arguments[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            held[targets[0]] = _of(system.instruction_constant(i))
        else:
            signs = _operate(operation, held[sources[0]], held[sources[-1]])
            held.update(dict.fromkeys(targets, signs))
    return results


def _operate(operation: int, a: _Signs, b: _Signs) -> _Signs:
    (a_up, a_down), (b_up, b_down) = a, b
    if operation == ca.OP_ADD:
        return a_up | b_up, a_down | b_down
    if operation == ca.OP_SUB:
        return a_up | b_down, a_down | b_up
    if operation == ca.OP_NEG:
        return a_down, a_up
    if operation in (ca.OP_MUL, ca.OP_DIV):
        undefined = ~(b_up | b_down) if operation == ca.OP_DIV else 0
        return (
            a_up & b_up | a_down & b_down | undefined,
            a_up & b_down | a_down & b_up | undefined,
        )
    if operation == ca.OP_INV:
        return _operate(ca.OP_DIV, _of(1.0), a)
    if operation in (ca.OP_SQ, ca.OP_FABS, ca.OP_SQRT):
        return a_up | a_down, 0
    if operation in _POWERS:
        return a_up | a_down | b_down | ~b_up, a_down
    if operation == ca.OP_FMAX:
        return a_up | b_up, a_down & b_down
    if operation == ca.OP_FMIN:
        return a_up & b_up, a_down | b_down
    if operation == ca.OP_IF_ELSE_ZERO:
        return b
    if operation in _KEEP_SIGN:
        return a
    return _ALL, 0 if operation in _NEVER_NEGATIVE else _ALL
