"""Lebiedz and Unger's boundary-value problem for one point of the slow manifold.

Among the trajectories that reach the given slow states after `interval` and meet the problem's
constraints, take the one that starts with the least |z''|. Its end is the point. What its start
lacks in accuracy has decayed with the fast modes by then.
"""

import math

import casadi as ca
import numpy as np

from codegen.model.model import Constraint
from codegen.numerics.arrays import Array, column
from codegen.numerics.ipopt import make_ipopt, run_ipopt
from codegen.reduction.methods.base import time_derivative
from codegen.reduction.points import Fibre, PointFinder
from codegen.support.errors import ReductionError

_STAGES = 5  # Radau IIA of order 9, so that the mesh does not limit the accuracy.
_ELEMENTS = 20
_FAST_TIME_SCALES = 15.0
_MOST_DOUBLINGS = 8
_FEASIBLE = 1e-9
_OPTIONS = {
    "ipopt.tol": 1e-13,
    "ipopt.acceptable_tol": 1e-9,
    "ipopt.acceptable_iter": 3,
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.max_iter": 100,
}
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


class BoundaryValueProblem:
    """Collocation in scaled variables; the columns of x are the start and then every stage."""

    def __init__(self, finder: PointFinder, rows: Array) -> None:
        """`rows` are those of the fibres that it will be asked about."""
        self._finder, model = finder, finder.model
        n, width = len(model.states), len(finder.sizes)
        point = column(model.arguments[:2])
        self._limits = [
            limit
            for limit in model.limits
            if limit.at == "path" and not limit.penalty and ca.depends_on(limit.expression, point)
        ]
        limited = column(limit.expression for limit in self._limits)
        bend = time_derivative(model, model.rhs)
        outputs = [column([model.rhs, model.residual]), limited, bend]
        self._jacobians = model.function(*(ca.jacobian(rows, point) for rows in outputs))

        nodes = ca.collocation_points(_STAGES, "radau")
        weights = ca.collocation_coeff(nodes)[0]
        clock = np.append(0, (np.arange(_ELEMENTS)[:, None] + nodes) / _ELEMENTS)
        x = ca.MX.sym("x", width, len(clock))
        lengths = [argument.numel() for argument in model.arguments[2:]]
        lengths += [1, 1, width, width, len(self._limits)]
        parameters = [ca.MX.sym("p", length) for length in lengths]
        u, p, q, end, interval, bend_size, sizes, row_sizes, limit_sizes = parameters

        def spread(vector: ca.MX) -> ca.MX:
            return ca.repmat(vector, 1, len(clock))

        points = x * spread(sizes)
        times = end + interval * ca.DM(clock - 1).T
        arguments = [points[:n, :], points[n:, :], *map(spread, (u, p, q)), times]
        field, values = model.function(*outputs[:2]).map(len(clock)).call(arguments)
        start = model.function(bend)(*(argument[:, 0] for argument in arguments))
        elements = [slice(k * _STAGES, (k + 1) * _STAGES + 1) for k in range(_ELEMENTS)]
        jacobians = ca.horzcat(*(points[:n, element] @ weights for element in elements))
        scaled = spread(1 / row_sizes)
        equations = [
            (jacobians * _ELEMENTS / interval - field[:n, 1:]) * scaled[:n, 1:],
            field[n:, :] * scaled[n:, :],
        ]
        arrival = ca.DM(rows) @ points[:n, -1] / (ca.DM(np.abs(rows)) @ sizes[:n])
        g = [*equations, arrival, values / spread(limit_sizes)]
        nlp = {
            "x": ca.vec(x),
            "p": ca.vertcat(*parameters),
            "f": ca.sumsqr(start / bend_size),
            "g": ca.vertcat(*map(ca.vec, g)),
        }
        self._solver = make_ipopt(nlp, _OPTIONS)
        self._clock, self._n_equations = clock, sum(part.numel() for part in equations)

    def __call__(self, fibre: Fibre, near: Array, interval: float | None) -> Array:
        """`near` is a point close to the manifold. Without `interval`, the fast modes get time to
        die out, as far as the slow ones and the constraints allow."""
        rates, fast = self._finder.rates(near, fibre), len(self._finder.split.fast)
        slow_rate = float(rates[fast])
        if interval is None:
            longest = 1 / max(float(rates[fast - 1]) / _FAST_TIME_SCALES, slow_rate)
            intervals = [longest, longest / 8, longest / 64]
        else:
            intervals = [interval]
        for length in intervals:
            # A long interval is reached by doubling, since the start moves far from `near`.
            doublings = min(math.ceil(math.log2(max(2 * length * slow_rate, 1))), _MOST_DOUBLINGS)
            path: Array | None = np.tile(near[:, None], len(self._clock))
            for k in range(doublings, -1, -1):
                path = None if path is None else self._solve(fibre, path, length / 2**k)
            if path is not None:
                return path[:, -1]
        raise ReductionError(
            f"No trajectory was found that reaches these values after a time of {length:.3g} and "
            f"meets the constraints.{self._broken(fibre, near)} Give other values or a shorter "
            "interval=, or use lebiedz-unger."
        )

    def _broken(self, fibre: Fibre, near: Array) -> str:
        model = self._finder.model
        for limit in self._limits:
            value = model.function(limit.expression)(
                *np.split(near, [len(model.states)]), *fibre.inputs
            )
            lower, upper = self._bounds(limit, fibre)[:, -1]
            if not lower <= float(value) <= upper:
                return f" The manifold breaks {limit.name!r} there."
        return ""

    def _solve(self, fibre: Fibre, path: Array, interval: float) -> Array | None:
        n, fast = len(self._finder.model.states), list(self._finder.split.fast)
        sizes = np.maximum(np.abs(path).max(axis=1), 1e-3 * self._finder.sizes)
        jacobians = self._jacobians(*np.split(path[:, 0], [n]), *fibre.inputs)
        field, limited, bend = (np.abs(part.full()) * sizes for part in jacobians)
        row_sizes = field.max(axis=1) + np.pad(
            sizes[:n] * _ELEMENTS / interval, (0, len(sizes) - n)
        )
        limit_sizes = limited.reshape(-1, len(sizes)).max(axis=1)
        limit_sizes[limit_sizes == 0] = 1.0
        scales = bend[:, fast].max(), sizes, row_sizes, limit_sizes
        data = np.concatenate([np.ravel(part) for part in (*fibre.inputs, interval, *scales)])

        arrival = fibre.held / (np.abs(fibre.rows) @ sizes[:n])
        fixed = np.append(np.zeros(self._n_equations), arrival)
        bounds = np.array([self._bounds(limit, fibre) for limit in self._limits])
        bounds = bounds.reshape(-1, 2, len(self._clock)) / limit_sizes[:, None, None]
        lower, upper = (np.append(fixed, bounds[:, side].T) for side in (0, 1))
        # Inactive constraints would still bend the answer through the barrier, so first go without.
        unlimited = np.full(len(lower) - len(fixed), np.inf)
        for low, high in (
            (np.append(fixed, -unlimited), np.append(fixed, unlimited)),
            (lower, upper),
        ):
            start = (path / sizes[:, None]).T.ravel()
            found, stats = run_ipopt(self._solver, x0=start, p=data, lbg=low, ubg=high)
            g = found["g"].full().ravel()
            feasible = (lower - _FEASIBLE <= g).all() and (g <= upper + _FEASIBLE).all()
            if feasible and stats["return_status"] in _CONVERGED:
                return found["x"].full().reshape(-1, len(sizes)).T * sizes[:, None]
        return None

    def _bounds(self, limit: Constraint, fibre: Fibre) -> Array:
        """At every point. One equality at each would leave no freedom, so it holds at the end."""
        _, _, free, time = fibre.inputs
        share = np.clip(time / self._finder.model.duration(free), 0, 1)
        holds = (self._clock == 1) | (limit.lower < limit.upper)
        holds &= limit.window[0] <= share <= limit.window[1]
        return np.where(holds, [[limit.lower], [limit.upper]], [[-np.inf], [np.inf]])
