"""How many integrator steps an interval needs to be stable and accurate."""

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column, evaluate_columns
from codegen.reduction.selection import MAX_EXPLICIT_STEPS, STABLE_STEP
from codegen.support.errors import ReductionError
from codegen.transcription.interval import discretize
from codegen.transcription.stages import EARLY_INTERVALS, StageProblem

MAX_IMPLICIT_STEPS = 8
_CANDIDATES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# Scaled errors over the whole horizon. What the solver acts on matters more than the rest.
_STATE_ERROR = 3e-3
_LIMIT_ERROR = 1e-4
_COST_ERROR = 1e-5
_PENALTY_ERROR = 1e-4
_NEARLY_ACTIVE = 0.1


def choose_steps(
    stages: StageProblem, points: Array, parameters: Array, clock: Array
) -> StageProblem:
    """The arrays hold a trajectory, two columns an interval: its start and its end."""
    grid = stages.model.grid
    holder = np.searchsorted(grid, clock[0, ::2] + 1e-12) - 1
    lengths = np.diff(grid)[np.clip(holder, 0, len(grid) - 2)]
    response = _ErrorPropagation(stages, points[:, 1::2], parameters[:, 1::2], clock, lengths)
    least, most = 1, MAX_IMPLICIT_STEPS
    if not stages.discretization.tableau.implicit:
        fastest = np.abs(np.linalg.eigvals(response.jacobians)).max(axis=1)
        least, most = (
            max(1, int(np.ceil(np.max(fastest * lengths) / STABLE_STEP))),
            MAX_EXPLICIT_STEPS,
        )
        if least > most:
            raise ReductionError(
                f"The slow states are still stiff: an interval would need {least} explicit "
                f"steps, and the limit is {most}. Mark more states as fast, use more intervals, "
                'or use formulation="full".'
            )

    march = _IntervalMap(stages, points, parameters[:, ::2], clock[:, ::2], lengths[None])
    candidates = [least, *(steps for steps in _CANDIDATES if least < steps <= most)]

    def excess(early: int, late: int) -> float:
        if not np.isfinite(march(early) + march(late)).all():
            return np.inf
        errors = [np.nan_to_num(march(steps) - march(2 * steps)) for steps in (early, late)]
        return response.excess(np.where(holder < EARLY_INTERVALS, *errors))

    steps = next((steps for steps in candidates if excess(steps, steps) <= 1), None)
    if steps is None:
        return stages.discretized(steps=min(candidates, key=lambda steps: excess(steps, steps)))
    if (
        stages.discretization.tableau.implicit
        or stages.has_closing_point
        or len(grid) <= 2 * EARLY_INTERVALS
    ):
        return stages.discretized(steps=steps)
    late = next((late for late in candidates if late < steps and excess(steps, late) <= 1), None)
    return stages.discretized(steps=steps, late_steps=late)


class _ErrorPropagation:
    """How the errors of single intervals add up, by the linearized model along the trajectory."""

    def __init__(
        self, stages: StageProblem, points: Array, parameters: Array, clock: Array, lengths: Array
    ) -> None:
        nd, ny, n = stages.n_differential, stages.n_internal, stages.n_moving
        last = stages.model.intervals
        final = sum((term.expression for term in stages.costs if last in term.nodes), ca.SX(0))
        limited = column(limit.expression for limit in stages.limits)
        rows = column([stages.residual, stages.rate, stages.running, final, limited])
        function = stages.function(ca.jacobian(rows, stages.point[:n]), limited)
        jacobians, values = evaluate_columns(function, points, parameters, clock[:, 1::2])
        jacobians = np.nan_to_num(jacobians, posinf=0.0, neginf=0.0)
        sizes = np.abs(jacobians[:, :ny, nd:]).max(axis=2, keepdims=True, initial=1e-300)
        internal = jacobians[:, :ny] / sizes
        following = np.linalg.pinv(internal[:, :, nd:]) @ internal[:, :, :nd]
        reduced = jacobians[:, ny:, :nd] - jacobians[:, ny:, nd:] @ following

        self.jacobians, self._intervals = reduced[:, :nd], last
        self._spans = clock[0, 1::2] - clock[0, ::2]
        self._shares = self._spans / lengths  # Real intervals in each sampled one.
        self._costs = reduced[:, nd] * self._spans[:, None]
        self._costs[-1] += reduced[-1, nd + 1]
        lower, upper = np.array([(c.lower, c.upper) for c in stages.limits]).reshape(-1, 2).T
        near = np.minimum(values[:, :, 0] - lower, upper - values[:, :, 0]) < _NEARLY_ACTIVE
        # A steep penalty makes a small error costly, in whichever case reaches the limit.
        weights = np.maximum(near / _LIMIT_ERROR, _prices(stages) / _PENALTY_ERROR)
        self._limits = reduced[:, nd + 2 :] * weights[:, :, None]

    def excess(self, local: Array) -> float:
        """The worst ratio of an error to its tolerance. `local` has the cost in its last row."""
        local = local * self._shares
        error, errors = np.zeros(len(local) - 1), []
        # Feedback, not accuracy, is what holds an unstable system, so growth is capped.
        cap = 10 * np.abs(local[:-1]).max(axis=0).sum()
        for jacobian, span, made in zip(self.jacobians, self._spans, local[:-1].T, strict=True):
            for _ in range(4):  # Implicit Euler is enough to tell what decays.
                error = np.linalg.solve(np.eye(len(error)) - span / 4 * jacobian, error)
            error = error + made
            error *= min(1.0, cap / (np.abs(error).max() or 1.0))
            errors.append(error)
        along = np.array(errors)
        cost = abs(local[-1].sum() + np.sum(self._costs * along)) / self._intervals
        limits = np.abs(self._limits @ along[:, :, None]).max(initial=0.0)
        return max(np.abs(along).max() / _STATE_ERROR, limits, cost / _COST_ERROR)


def _prices(stages: StageProblem) -> Array:
    """For each limit, the share of the cost's size that a scaled violation at one node costs."""
    model = stages.model
    prices = np.zeros(len(stages.limits))
    for i, limit in enumerate(stages.limits):
        if limit.owner is not None and (soft := model.limits[limit.owner]).penalty:
            duration = model.horizon / model.intervals if soft.at == "path" else 1
            prices[i] = soft.penalty * duration * limit.scale / stages.units.cost_scale
    return prices / model.intervals


class _IntervalMap:
    """Crosses every sampled interval in a given number of steps; gives end states and cost."""

    def __init__(
        self, stages: StageProblem, points: Array, parameters: Array, clock: Array, lengths: Array
    ) -> None:
        self._stages, self._points = stages, points
        self._parameters, self._clock, self._lengths = parameters, clock, lengths
        self._step = discretize(stages.discretized(steps=1))
        ends = column([self._step.following[: stages.n_differential], self._step.cost])
        self._advance = self._step.function(ends)
        self._results: dict[int, Array] = {}

    def __call__(self, steps: int) -> Array:
        if steps not in self._results:
            nd, n = self._stages.n_differential, self._stages.n_moving
            start, end = self._points[:, ::2], self._points[:, 1::2]
            variables, cost = np.vstack([start[:nd], start[n:]]), np.zeros_like(self._lengths)
            unknowns, h = end[list(self._step.sources)], self._lengths / steps
            for step in range(steps):
                rest = (self._parameters, self._clock + step * h, h)
                unknowns = self._step.solve(variables, unknowns, *rest)
                ends = evaluate_columns(self._advance, variables, unknowns, *rest)[0][:, :, 0].T
                variables[:nd], cost = ends[:nd], cost + ends[nd]
            self._results[steps] = np.vstack([variables[:nd], cost])
        return self._results[steps]
