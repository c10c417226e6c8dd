"""Optimal control by SciPy alone, for small problems with jumps and dead times."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

BACKENDS = ("embedded", "acados", "ipopt")


def integrate(rates, start, nodes, controls, jumps=(), dead_time=0.0, before=0.0):
    """The states at the nodes, just before any jump there. `rates` and each (time, jump) get the
    states, the control and the delayed control. The last state is the cost."""
    shifted = nodes[:-1] + dead_time
    breaks = np.unique(
        np.round(
            [
                *nodes,
                *shifted[shifted < nodes[-1]],
                *(t for t, _ in jumps if nodes[0] <= t < nodes[-1]),
            ],
            12,
        )
    )
    state, found = np.array(start, dtype=float), [start]
    for begin, end in pairwise(breaks):
        middle = (begin + end) / 2
        u = controls[np.searchsorted(nodes, middle) - 1]
        late = controls[np.searchsorted(shifted, middle) - 1] if middle > shifted[0] else before
        for _, jump in (one for one in jumps if abs(one[0] - begin) < 1e-11):
            state = np.array(jump(state, u, late), dtype=float)
        path = solve_ivp(
            lambda _, z, u=u, late=late: rates(z, u, late),
            (begin, end),
            state,
            "LSODA",
            rtol=1e-11,
            atol=1e-13,
        )
        state = path.y[:, -1]
        if np.abs(nodes - end).min() < 1e-11:
            found.append(state)
    return np.array(found).T


def assert_optimal(cost, solution, lower, upper, tolerance=2e-4):
    """The objective is SciPy's for those controls, and no allowed change of one lowers it."""
    controls = solution["u"]
    best = cost(controls)
    assert abs(solution.objective - best) < tolerance * abs(best)
    for change in 0.02 * np.vstack([np.eye(len(controls)), -np.eye(len(controls))]):
        assert cost(np.clip(controls + change, lower, upper)) > best - 1e-6 * abs(best)
