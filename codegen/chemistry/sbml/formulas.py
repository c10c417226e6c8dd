"""MathML as CasADi expressions, with one symbol for each id and function calls written out."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import casadi as ca

from codegen.chemistry.sbml.document import import_libsbml
from codegen.chemistry.sbml.operators import OPERATORS, factorial
from codegen.chemistry.sbml.substitution import in_order, names_in, substituted
from codegen.support.errors import InputError

MAX_EXPANSION = 1_000_000

# Names that no SBML id can have.
TIME = "<time>"
_ARGUMENT = "<argument>"

# Before Level 3 Version 2, COPASI writes rateOf as a function with this note and NaN for a body.
_DERIVATIVE = ("http://sbml.org/annotations/symbols", "en.wikipedia.org/wiki/Derivative")


def rate_name(name: str) -> str:
    return f"rateOf({name})"


class Symbols(dict[str, ca.SX]):
    """The one symbol of each name, made on first use."""

    def __missing__(self, name: str) -> ca.SX:
        self[name] = ca.SX.sym(name)
        return self[name]


class Formulas:
    """Translates the formulas of one model."""

    def __init__(self, symbols: Symbols, ids: Iterable[str], functions: Iterable[Any]) -> None:
        self._libsbml = libsbml = import_libsbml()
        self._operators = {getattr(libsbml, f"AST_{key}"): op for key, op in OPERATORS.items()}
        self._symbols = symbols
        self._ids = {name: name for name in ids}
        self._expansion = 0
        self._functions: dict[str, tuple[int, ca.SX, int]] = {}  # Arguments, body, operations.
        defined = {item.getId(): item for item in functions if item.getBody() is not None}
        calls = {
            name: [n.getName() for n, _ in _postfix(item.getBody()) if n.isUserFunction()]
            for name, item in defined.items()
        }
        for name in in_order(calls, "function definitions"):
            item = defined[name]
            count = item.getNumArguments()
            scope = {item.getArgument(i).getName(): f"{_ARGUMENT}{i}" for i in range(count)}
            if count == 1 and _stands_for_rate_of(item):
                body = symbols[rate_name(f"{_ARGUMENT}0")]
            else:
                body = self.translate(item.getBody(), f"the function {name!r}", scope)
            self._functions[name] = (count, body, ca.n_nodes(body))

    def translate(self, math: Any, where: str, local: Mapping[str, str] | None = None) -> ca.SX:
        """`local` gives the symbol names of the ids that hide those of the model."""
        scope = ChainMap(dict(local or {}), self._ids)
        stack: list[ca.SX] = []
        try:
            for node, count in _postfix(math):
                first = len(stack) - count
                stack[first:] = [self._value(node, stack[first:], scope)]
        except InputError as error:
            raise InputError(f"{where} {error}") from None
        return stack[0]

    def _value(self, node: Any, operands: list[ca.SX], scope: Mapping[str, str]) -> ca.SX:
        libsbml, kind = self._libsbml, node.getType()
        if kind == libsbml.AST_NAME:
            if node.getName() not in scope:
                raise InputError(f"uses {node.getName()!r}, which is not declared. Declare it.")
            return self._symbols[scope[node.getName()]]
        if kind in self._operators:
            function, fewest, most = self._operators[kind]
            if not fewest <= len(operands) <= most:
                name = node.getName() or node.getOperatorName()
                raise InputError(f"gives <{name}> {len(operands)} operands. Correct the formula.")
            if kind == libsbml.AST_FUNCTION_FACTORIAL:
                self._count(factorial().n_instructions())
            return function(*operands)
        if kind == libsbml.AST_REAL_E:  # libsbml would multiply, and round twice.
            return ca.SX(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
        if node.isNumber():
            return ca.SX(node.getValue())
        if kind == libsbml.AST_NAME_TIME:
            return self._symbols[TIME]
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._rate_of(operands)
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), operands)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise InputError("uses delay, which is not supported. Model the lag with a state.")
        name = node.getDefinitionURLString() or node.getName() or "empty element"
        raise InputError(f"uses the MathML {name!r}, which is not supported here. Rewrite it.")

    def _count(self, operations: int) -> None:
        self._expansion += operations
        if self._expansion > MAX_EXPANSION:
            raise InputError(
                f"passes the limit of {MAX_EXPANSION:,} operations from function calls. "
                "Nest the function definitions less deeply."
            )

    def _rate_of(self, operands: list[ca.SX]) -> ca.SX:
        if len(operands) != 1 or not operands[0].is_symbolic():
            raise InputError("applies rateOf to something other than one id. Correct the formula.")
        return self._symbols[rate_name(operands[0].name())]

    def _call(self, name: str, operands: list[ca.SX]) -> ca.SX:
        if name not in self._functions:
            raise InputError(f"calls the function {name!r}, which has no definition. Define it.")
        count, body, operations = self._functions[name]
        if len(operands) != count:
            raise InputError(f"gives {name!r} {len(operands)} arguments. Give it {count}.")
        self._count(operations)
        values = {f"{_ARGUMENT}{i}": operand for i, operand in enumerate(operands)}
        used = set(names_in(body))
        rates = {
            rate_name(key): self._rate_of([value])
            for key, value in values.items()
            if rate_name(key) in used
        }
        return substituted(body, values | rates)


def _stands_for_rate_of(function: Any) -> bool:
    annotation = function.getAnnotation()
    notes = map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ()
    return any(
        (note.getURI(), note.getAttrValue("definition").partition("://")[2]) == _DERIVATIVE
        for note in notes
    )


def _postfix(root: Any) -> list[tuple[Any, int]]:
    """Each node with its number of children, after those children."""
    found, pending = [], [root]
    while pending:
        node = pending.pop()
        count = node.getNumChildren()
        found.append((node, count))
        pending.extend(map(node.getChild, range(count)))
    return found[::-1]
