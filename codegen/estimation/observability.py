"""What the measurements cannot tell, by the model linearised along its default case."""

import casadi as ca
import numpy as np

from codegen.estimation.window import Window
from codegen.model.model import symbols
from codegen.numerics.arrays import Array, column, evaluate_columns

# A change is unseen if, at the size of its variable, it moves all readings together by less than
# this share of their noise. A million such horizons would not reveal it.
_UNSEEN = 1e-3
_INVOLVED = 0.03  # A variable's share in the unseen changes, from which on it is named.
_GONE = 1e-6  # What is left of an error after one sample, if the state simply follows the others.
_MOST_GROWTH = 1e6  # Of an unstable plant; beyond it, rounding would hide the other directions.


def unobservable(window: Window) -> list[str]:
    """Among the states and parameters that are uncertain or drift."""
    from scipy.linalg import expm

    model, sizes = window.model, window.reference.sizes
    n, algebraics = len(model.states), len(model.algebraics)
    kept = np.delete(np.arange(len(sizes)), np.s_[n : n + algebraics])
    rates, sensors = _linearized(window)
    times = window.reference.path.times
    unknown = np.flatnonzero((window.uncertainty + window.drift)[kept] > 0)
    if not len(unknown):
        return []
    start = np.eye(len(kept))
    response = window.start_function(model.parameter_table()[:, 0], window.reference.path.free)[1]
    start[:n, n:] = np.array(response).reshape(n, -1) * sizes[kept[n:]] / sizes[:n, None]
    changes, rows, after_one = start[:, unknown], [], None
    for rate, sensor, length in zip(rates, sensors, times[1::2] - times[::2], strict=True):
        with np.errstate(all="ignore"):
            changes = expm(np.pad(rate * length, ((0, len(kept) - n), (0, 0)))) @ changes
        if not np.abs(changes).max() < _MOST_GROWTH:
            break
        after_one = changes if after_one is None else after_one
        rows.append(sensor @ changes)
    if after_one is None:
        return []
    readings = np.vstack([*rows, np.zeros((len(unknown), len(unknown)))])
    _, strengths, directions = np.linalg.svd(readings, full_matrices=False)
    unseen = np.linalg.norm(after_one @ directions[strengths < _UNSEEN].T, axis=1)
    hidden = (unseen > _INVOLVED * np.linalg.norm(after_one, axis=1)) & (unseen > _GONE)
    return [window.variables[i].name for i in kept[hidden]]


def _linearized(window: Window) -> tuple[Array, Array]:
    """The scaled derivatives of the rates and of the readings, at the end of each interval."""
    model, sizes = window.model, window.reference.sizes
    n, moving = len(model.states), len(model.states) + len(model.algebraics)
    readings = column(one.expression / one.noise for one in model.measurements)
    rows = column([model.rhs / ca.DM(sizes[:n]), model.residual, readings])
    function = model.function(ca.jacobian(rows, symbols(window.variables)))
    ends = window.reference.path.select(slice(1, None, 2))
    whole = (
        np.nan_to_num(evaluate_columns(function, *ends.arguments)[0], posinf=0, neginf=0) * sizes
    )
    algebraic, others = whole[:, :, n:moving], np.delete(whole, np.s_[n:moving], axis=2)
    units = np.abs(algebraic[:, n:moving]).max(axis=2, keepdims=True, initial=1e-300)
    following = np.linalg.pinv(algebraic[:, n:moving] / units) @ (others[:, n:moving] / units)
    reduced = others - algebraic @ following
    return reduced[:, :n], reduced[:, moving:]
