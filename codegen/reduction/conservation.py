"""Linear combinations of the states that no control or parameter can change."""

from collections.abc import Sequence

import numpy as np

from codegen.model.integration import Trajectory
from codegen.numerics.arrays import Array
from codegen.reduction.decomposition import Decomposition, without_rounding

_LARGEST_MULTIPLE = 24
_LARGEST_DRIFT = 1e-5  # Along a trajectory, beside the size of a law's parts.


def conservation_laws(
    terms: Decomposition, path: Trajectory, among: Sequence[int] | None = None
) -> Array:
    """One law a row, in small non-negative integers where there are such.

    `among` limits the laws to those states.
    """
    identity = np.eye(len(terms.matrix))
    laws = _null_rows(terms, identity if among is None else identity[list(among)])
    if (laws < 0).any():
        laws = _non_negative(terms, laws)
    for law in laws:
        law /= np.abs(law[law != 0]).min() * np.sign(np.sign(law).sum() or law[law != 0][0])
        for neater in (np.array([float(f"{x:.12g}") for x in law]), whole_numbers(law, 1e-4)):
            if not terms.collect(neater[None])[0].any():
                law[:] = neater
    drift = np.ptp(laws @ path.states, axis=1)
    laws = laws[drift <= _LARGEST_DRIFT * (np.abs(laws) @ np.abs(path.states)).max(axis=1)]
    return laws[np.argsort((laws != 0).argmax(axis=1), kind="stable")] + 0.0


def whole_numbers(weights: Array, tolerance: float) -> Array:
    """The smallest multiple that is whole within a relative tolerance, else the weights."""
    for multiple in range(1, _LARGEST_MULTIPLE + 1):
        scaled = multiple * weights
        if (np.abs(scaled - np.round(scaled)) <= tolerance * np.minimum(np.abs(scaled), 1)).all():
            return np.round(scaled)
    return weights


def dependent_states(laws: Array, path: Trajectory, spared: Sequence[int] = ()) -> list[int]:
    """For each law the state to compute from it: the most abundant, which cancels least.

    A `spared` state is taken only where a law holds no other.
    """
    laws, amounts, chosen = laws.copy(), np.abs(path.states), []
    for k, law in enumerate(laws):
        parts = np.abs(law)[:, None] * amounts
        shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
        abundance = shares.min(axis=1) + 1e-3 * shares.mean(axis=1)
        abundance[list(spared)] -= 2
        chosen.append(int(np.argmax(np.where(law != 0, abundance, -np.inf))))
        laws[k + 1 :] = eliminate(laws[k + 1 :], law, laws[k + 1 :, chosen[-1]] / law[chosen[-1]])
    return chosen


def eliminate(rows: Array, pivot: Array, factors: Array) -> Array:
    """Each row less its multiple of the pivot row, with exact zeros where the two cancel."""
    change = np.outer(factors, pivot)
    return without_rounding(rows - change, np.abs(rows) + np.abs(change))


def _null_rows(terms: Decomposition, rows: Array) -> Array:
    """The combinations of `rows` in which every atom cancels.

    Gaussian elimination that pivots on the entry with the least cancellation. Unlike a singular
    value, that measure does not change with the unit of any state or rate.
    """
    rows, left = rows.copy(), np.ones(len(rows), dtype=bool)
    rates, sizes = terms.collect(rows)
    quality = np.abs(rates) / np.maximum(sizes, 1e-300)
    while quality.any():
        pivot, atom = np.unravel_index(np.argmax(quality), quality.shape)
        left[pivot], quality[pivot] = False, 0
        changed = np.flatnonzero(left & (rates[:, atom] != 0))
        factors = rates[changed, atom] / rates[pivot, atom]
        rows[changed] = eliminate(rows[changed], rows[pivot], factors)
        rates[changed], sizes = terms.collect(rows[changed])
        quality[changed] = np.abs(rates[changed]) / np.maximum(sizes, 1e-300)
    return rows[left]


def _non_negative(terms: Decomposition, laws: Array) -> Array:
    """Another basis, with as many short non-negative laws as there are."""
    from scipy.optimize import linprog

    balanced = _balanced(laws).T
    identity, none = np.eye(len(balanced)), np.zeros(len(balanced))
    supports = set()
    for weight in balanced[balanced.any(axis=1)]:  # The lightest law that holds each state.
        best = linprog(balanced.sum(axis=0), -balanced, none, [weight], [1], bounds=(None, None))
        if best.success:
            supports.add(tuple(np.flatnonzero(balanced @ best.x > 1e-7)))
    ordered = sorted(supports, key=lambda support: (len(support), support))
    candidates = np.vstack([*(_null_rows(terms, identity[list(s)]) for s in ordered), laws])
    rest = candidates.copy()
    independent: list[int] = []
    for k, row in enumerate(rest):
        (places,) = np.nonzero(np.abs(row) > 1e-6 * np.abs(candidates[: k + 1]).max(axis=0))
        if len(places) and len(independent) < len(laws):
            independent.append(k)
            rest[k + 1 :] = eliminate(rest[k + 1 :], row, rest[k + 1 :, places[0]] / row[places[0]])
    return candidates[independent]


def _balanced(matrix: Array) -> Array:
    """The matrix with rows and columns scaled to bring its entries nearest to one."""
    rows, columns = np.nonzero(matrix)
    design = np.hstack([np.eye(matrix.shape[0])[rows], np.eye(matrix.shape[1])[columns]])
    logarithms = np.linalg.lstsq(design, -np.log(np.abs(matrix[rows, columns])), rcond=None)[0]
    return matrix * np.exp(logarithms[: len(matrix), None] + logarithms[len(matrix) :])
