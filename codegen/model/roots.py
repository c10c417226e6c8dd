"""Which root of the algebraic equations is meant."""

from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from codegen.model.model import Model
from codegen.numerics.arrays import Array, Evaluator, column
from codegen.numerics.newton import find_root
from codegen.numerics.signs import denominators
from codegen.support.errors import SimulationError

# A bound that is active in a solution is met only as closely as the check demands. A root that
# lies this share of the bound beyond it is still the one that the bound selects.
_SLACK = 1e-3
# Further starts: between two bounds in shares of their distance, and else in sizes from the one.
_SHARES = (0.5, 0.1, 0.9, 0.3, 0.7, 1e-3, 1 - 1e-3, 1e-9, 1 - 1e-9)
_DISTANCES = (1.0, 10.0, 0.1, 1e3, 1e-3, 1e6, 1e-6, 1e12, 1e-12)

Point = Sequence[Any]  # [z, a, u, p, q, t]


class Roots:
    """Bounds select a root, then the guess does. A run stays on the branch that it started on."""

    def __init__(self, model: Model) -> None:
        self._variables = model.algebraics
        unknowns = model.arguments[1]
        jacobian = ca.jacobian(model.residual, unknowns)
        self._system = Evaluator(model.function(model.residual, jacobian))
        self._poles = Evaluator(model.function(denominators(model.residual, unknowns)))
        self._lower = np.array([item.lower for item in self._variables])
        self._upper = np.array([item.upper for item in self._variables])

    def select(self, point: Point, before: Point | None = None) -> Array:
        """The root at a point, whose algebraic variables are the guess.

        `before` is a solved point of the same run, such as the one before the inputs changed.
        """
        if not self._variables:
            return np.empty(0)
        z, guess, *rest = point
        branch = None if before is None else self._branch(before)
        found = []
        for start in self._starts(guess):
            root = self._newton(start, z, rest)
            if root is None:
                continue
            if self._inside(root) if branch is None else self._branch([z, root, *rest]) == branch:
                return root
            found.append(root)
        if not found:
            listed = ", ".join(repr(item.name) for item in self._variables)
            raise SimulationError(
                f"The algebraic equations for {listed} have no regular solution near the guess "
                f"at t = {rest[-1]:g}. Give a better guess=, or check the equations."
            )
        # Bounds are also constraints, which a run may break.
        return next(filter(self._inside, found), found[0])

    def _newton(self, start: Array, z: Array, rest: list[Any]) -> Array | None:
        def system(a: Array) -> tuple[Array, Array]:
            residual, jacobian = self._system(z, a, *rest)
            return residual.ravel(), jacobian

        def sides(a: Array) -> Array:
            return self._poles(z, a, *rest)[0].ravel()

        root = find_root(system, start, sides=sides)
        if root is None:  # One at zero has no size of its own.
            root = find_root(system, start, np.full(len(start), np.abs(start).max() or 1.0), sides)
        return root

    def _branch(self, point: Point) -> list[float]:
        """Signs that change only across a pole or a fold."""
        with np.errstate(all="ignore"):
            orientation = np.linalg.slogdet(self._system(*point)[1])[0]
        return [orientation, *np.sign(self._poles(*point)[0].ravel())]

    def _inside(self, root: Array) -> bool:
        lower, upper = self._lower, self._upper
        below, above = (_SLACK * np.minimum(np.abs(b), upper - lower) for b in (lower, upper))
        return bool(((root >= lower - below) & (root <= upper + above)).all())

    def _starts(self, guess: Array) -> Iterator[Array]:
        """The guess, points within the bounds, and the guess mirrored in its bounds."""
        yield guess
        low, high = np.isfinite(self._lower), np.isfinite(self._upper)
        if not (low | high).any():
            return
        lower, upper = np.where(low, self._lower, guess), np.where(high, self._upper, guess)
        size = np.where(upper == lower, np.maximum(np.abs(guess), 1.0), np.abs(upper - lower))
        for share, distance in zip(_SHARES, _DISTANCES, strict=True):
            between = lower + share * (upper - lower)
            yield np.select(
                [low == high, low], [between, lower + distance * size], upper - distance * size
            )
        yield np.where(low, lower - size, guess)
        yield np.where(high, upper + size, guess)


def barriers(model: Model) -> ca.SX:
    """Expressions whose change of sign suggests that an integrator has jumped to another branch.

    They are the denominators, and the derivative of each equation that has one algebraic variable,
    which vanishes at a fold. Coupled equations have no such simple sign, so there the distances
    from the bounds stand in.
    """
    found = [denominators(column([model.rhs, model.residual]), column(model.arguments[:2]))]
    jacobian, coupled = ca.jacobian(model.residual, model.arguments[1]), set()
    for row in (jacobian[i, :] for i in range(len(model.algebraics))):
        if ca.depends_on(row, model.arguments[1]):
            if row.nnz() == 1:
                found += row.nonzeros()
            else:
                coupled.update(row.sparsity().get_col())
    for item in (model.algebraics[i] for i in sorted(coupled)):
        found += [item.symbol - bound for bound in (item.lower, item.upper) if np.isfinite(bound)]
    return column(found)
