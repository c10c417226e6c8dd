"""A damped Newton method that does not depend on units."""

from collections.abc import Callable

import numpy as np

from codegen.numerics.arrays import Array

_MOST_STEPS = 200
_SMALLEST_DAMPING = 1e-10


def solve_linear(matrix: Array, right: Array) -> Array:
    """Solves after row scaling, since rows of stiff models differ by many orders of magnitude."""
    size = np.abs(matrix).max(axis=1, initial=0.0)
    if not (np.isfinite(size).all() and size.all()):
        raise np.linalg.LinAlgError("singular")
    return np.linalg.solve(matrix / size[:, None], (right.T / size).T)


def find_root(
    system: Callable[[Array], tuple[Array, Array]],
    start: Array,
    scale: Array | None = None,
    sides: Callable[[Array], Array] | None = None,
) -> Array | None:
    """A root of `system`, which gives (residual, Jacobian), or None if none is found.

    Steps are measured against the size of each unknown, or against `scale` where that is larger.
    No step reverses the sign of any of the `sides`, such as the system's denominators.
    """
    point = np.array(start, dtype=float)
    floor = np.full(len(point), 1e-300) if scale is None else scale
    signs = np.sign(sides(point)) if sides else np.empty(0)

    def crosses(trial: Array) -> bool:
        return sides is not None and bool((signs * sides(trial) < 0).any())

    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS if len(point) else 0):
            residual, jacobian = system(point)
            try:
                step = -solve_linear(jacobian, residual)
            except np.linalg.LinAlgError:
                return None
            size = np.maximum(np.maximum(np.abs(point), np.abs(point + step)), floor)
            length = np.abs(step / size).max()
            if not length > 1e-13:
                if not np.isfinite(length):
                    return None
                return point if crosses(point + step) else point + step
            damping = 1.0
            while True:  # Accept when the next Newton step would be shorter.
                trial = point + damping * step
                following = solve_linear(jacobian, system(trial)[0])
                if np.abs(following / size).max() < length and not crosses(trial):
                    break
                if length < 1e-9:  # Rounding errors have taken over.
                    return point
                damping /= 2
                # A pole may lie any number of decades closer than the full step reaches.
                if damping < _SMALLEST_DAMPING and not crosses(trial):
                    return None
            point = trial
    return None if len(point) else point


def solve_sparse_each(rows: np.ndarray, columns: np.ndarray, values: Array, right: Array) -> Array:
    """Systems of one pattern, each a row of `values` and `right`. A singular one gives NaN."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    n, result, sizes = right.shape[1], np.full(right.shape, np.nan), np.zeros(right.shape)
    with np.errstate(all="ignore"):
        np.maximum.at(sizes.T, rows, np.abs(values.T))
        values, right = values / sizes[:, rows], right / sizes
    usable = np.isfinite(values).all(axis=1) & np.isfinite(right).all(axis=1)
    waiting = [np.flatnonzero(usable)]
    while waiting:
        chosen = waiting.pop()
        size, offsets = n * len(chosen), n * np.arange(len(chosen))[:, None]
        places = ((rows + offsets).ravel(), (columns + offsets).ravel())
        matrix = csc_array((values[chosen].ravel(), places), shape=(size, size))
        try:
            result[chosen] = splu(matrix).solve(right[chosen].ravel()).reshape(-1, n) if size else 0
        except RuntimeError:
            waiting += np.array_split(chosen, 2) if len(chosen) > 1 else []
    return result
