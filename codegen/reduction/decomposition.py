"""Equations as a constant matrix times nonlinear atoms, which recovers their stoichiometry."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column

ROUNDING = 1e-13  # A sum this small beside its parts is zero.
_LARGEST_EXPANSION = 16
_STOICHIOMETRIC = frozenset([0.5, 1.5, 2.5, *range(1, 13)])

# An atom is a product of powers of numbered factors. A term is an atom and its rate constant,
# which only labels it, so that 1e9 B and 1e-6 B are not added up before the first can cancel.
_Atom = tuple[tuple[int, int], ...]
_Sum = dict[tuple[_Atom, float], float]


@dataclass(frozen=True, eq=False)
class Decomposition:
    """equations = matrix @ atoms[atom_of]. The columns of one atom are neighbours."""

    matrix: Array
    atom_of: np.ndarray
    atoms: ca.SX

    def collect(self, weights: Array) -> tuple[Array, Array]:
        """The coefficient of each atom in weights @ equations, and the size of its parts."""
        sizes = np.abs(weights) @ np.abs(self.matrix)
        parts = without_rounding(weights @ self.matrix, sizes)
        sizes = np.add.reduceat(sizes * (parts != 0), self._starts, axis=1)
        return without_rounding(np.add.reduceat(parts, self._starts, axis=1), sizes), sizes

    def reactions(self) -> tuple[Array, ca.SX]:
        """(stoichiometry, net rates): terms that move the states the same way are one reaction."""
        found: dict[tuple[str, ...], tuple[Array, list[ca.SX]]] = {}
        atoms = ca.vertsplit(self.atoms)
        for change, atom in zip(self.matrix.T, self.atom_of, strict=True):
            (rows,) = np.nonzero(change)
            if len(rows):
                direction = change / change[rows[0]]
                key = tuple(f"{row} {direction[row]:.10g}" for row in rows)
                found.setdefault(key, (direction, []))[1].append(change[rows[0]] * atoms[atom])
        directions = np.array([direction for direction, _ in found.values()])
        rates = column(sum(parts) for _, parts in found.values())
        return directions.reshape(-1, len(self.matrix)).T, rates

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.atom_of, prepend=-1))


def without_rounding(sums: Array, sizes: Array) -> Array:
    return np.where(np.abs(sums) > ROUNDING * sizes, sums, 0.0)


def decompose(equations: ca.SX) -> Decomposition:
    expansion = _Expansion()
    rows = expansion.run(equations)
    # The constant is always there, so that no table is empty.
    terms = sorted({((), 1.0), *(term for row in rows for term in row)})
    places = {term: place for place, term in enumerate(terms)}
    matrix = np.zeros((len(rows), len(terms)))
    for target, row in zip(matrix, rows, strict=True):
        target[[places[term] for term in row]] = list(row.values())
    atoms = {atom: place for place, atom in enumerate(dict.fromkeys(atom for atom, _ in terms))}
    atom_of = np.array([atoms[atom] for atom, _ in terms])
    return Decomposition(matrix, atom_of, column(expansion.expression(atom) for atom in atoms))


def combine(weights: Array, equations: ca.SX) -> ca.SX:
    """weights @ equations, without the terms that cancel.

    Left in, the rounding errors of a fast reaction would swamp the slow rate of A + B.
    """
    result = ca.densify(ca.sparsify(ca.DM(weights)) @ equations)
    mixed = np.flatnonzero(np.count_nonzero(weights, axis=1) > 1)
    if len(mixed):
        terms = decompose(equations)
        coefficients, _ = terms.collect(weights[mixed])
        result[mixed.tolist()] = ca.densify(ca.sparsify(ca.DM(coefficients)) @ terms.atoms)
    return result


class _Expansion:
    """Multiplies out sums, products and quotients. Anything else is a factor of its own."""

    def __init__(self) -> None:
        self._numbers: dict[Any, int] = {}
        self._factors: list[ca.SX] = []

    def run(self, equations: ca.SX) -> list[_Sum]:
        # The instruction list visits shared nodes once and needs no recursion.
        program = ca.Function("terms", ca.symvar(equations), [ca.densify(equations)])
        nodes = ca.vertsplit(program.instructions_sx())
        slots: dict[int, tuple[_Sum, ca.SX]] = {}
        rows: list[_Sum] = [{} for _ in range(equations.numel())]
        for k, node in enumerate(nodes):
            operation, reads = program.instruction_id(k), program.instruction_input(k)
            writes = program.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                rows[writes[1]] = slots[reads[0]][0]
            elif operation == ca.OP_INPUT:
                symbol = program.sx_in(reads[0])
                slots[writes[0]] = self._factor(("symbol", reads[0]), symbol), symbol
            elif operation == ca.OP_CONST:
                slots[writes[0]] = _constant(program.instruction_constant(k)), node
            else:
                slots[writes[0]] = self._apply(operation, [slots[i] for i in reads], node), node
        return rows

    def expression(self, atom: _Atom) -> ca.SX:
        above, below = ca.SX(1), ca.SX(1)
        for factor, power in atom:
            if power > 0:
                above = above * self._factors[factor] ** power
            else:
                below = below * self._factors[factor] ** -power
        return above / below

    def _apply(self, operation: int, operands: list[tuple[_Sum, ca.SX]], node: ca.SX) -> _Sum:
        first, last = operands[0][0], operands[-1][0]
        if operation in (ca.OP_ADD, ca.OP_SUB):
            return _add(first, last, 1.0 if operation == ca.OP_ADD else -1.0)
        if operation in (ca.OP_NEG, ca.OP_TWICE):
            return _add({}, first, -1.0 if operation == ca.OP_NEG else 2.0)
        if operation == ca.OP_INV:
            return self._reciprocal(*operands[0])
        if operation == ca.OP_DIV:
            return _multiply(first, self._reciprocal(*operands[1]))
        single = min(len(first), len(last)) <= 1
        small = len(first) * len(last) <= _LARGEST_EXPANSION
        if (operation in (ca.OP_MUL, ca.OP_SQ) and single) or (operation == ca.OP_MUL and small):
            return _multiply(first, last)
        contents = [frozenset(terms.items()) for terms, _ in operands]
        order = frozenset if operation == ca.OP_MUL else tuple
        return self._factor((operation, order(contents)), node)

    def _reciprocal(self, terms: _Sum, node: ca.SX) -> _Sum:
        if len(terms) != 1:
            terms = self._factor(frozenset(terms.items()), node)
        (((atom, label), value),) = terms.items()
        return {(tuple((factor, -power) for factor, power in atom), 1 / label): 1 / value}

    def _factor(self, content: Any, node: ca.SX) -> _Sum:
        """Equal contents give the same factor, however often they were written."""
        if content not in self._numbers:
            self._numbers[content] = len(self._factors)
            self._factors.append(node)
        return {(((self._numbers[content], 1),), 1.0): 1.0}


def _constant(value: float) -> _Sum:
    return {((), 1.0 if abs(value) in _STOICHIOMETRIC else abs(value)): value} if value else {}


def _add(first: _Sum, second: _Sum, weight: float) -> _Sum:
    result = dict(first)
    for term, value in second.items():
        result[term] = result.get(term, 0.0) + weight * value
        if abs(result[term]) <= ROUNDING * abs(weight * value):
            del result[term]
    return result


def _multiply(first: _Sum, second: _Sum) -> _Sum:
    result: _Sum = {}
    for (atom, label), value in first.items():
        products: _Sum = {}
        for (other, other_label), other_value in second.items():
            powers = dict(atom)
            for factor, power in other:
                powers[factor] = powers.get(factor, 0) + power
            # A number in front of a rate is a coefficient, and leaves the rate its label.
            labels = [x for a, x in ((atom, label), (other, other_label)) if a and x != 1]
            product = tuple(sorted(item for item in powers.items() if item[1]))
            term = (product, labels[0] if labels else label * other_label)
            products[term] = products.get(term, 0.0) + other_value
        result = _add(result, products, value)
    return result
