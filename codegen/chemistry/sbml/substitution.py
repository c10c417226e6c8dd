"""Definitions that refer to each other by name. Nothing here recurses, so chains may be long."""

import graphlib
from collections.abc import Iterable, Mapping

import casadi as ca

from codegen.numerics.arrays import column
from codegen.support.errors import InputError


def names_in(expression: ca.SX) -> list[str]:
    return [symbol.name() for symbol in ca.symvar(expression)]


def substituted(expression: ca.SX, values: Mapping[str, ca.SX | float]) -> ca.SX:
    """The expression with every symbol replaced whose name has a value."""
    old = [symbol for symbol in ca.symvar(expression) if symbol.name() in values]
    if not old:
        return expression
    new = column(values[symbol.name()] for symbol in old)
    return ca.densify(ca.substitute(expression, column(old), new))


def in_order(needs: Mapping[str, Iterable[str]], what: str) -> list[str]:
    """The keys, each after those it needs."""
    try:
        return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        shown = " -> ".join(cycle[:10]) + (" -> ..." if len(cycle) > 10 else "")
        raise InputError(f"the {what} form a cycle: {shown}. Break the cycle.") from None


def expanded(definitions: Mapping[str, ca.SX], what: str) -> dict[str, ca.SX]:
    """Each definition in terms of the names that have none."""
    done: dict[str, ca.SX] = {}
    for name in in_order({key: names_in(value) for key, value in definitions.items()}, what):
        done[name] = substituted(definitions[name], done)
    return done
