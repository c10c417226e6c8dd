"""How the errors of single intervals add up, by the model linearised along the reference."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from codegen.numerics.arrays import Array, column, evaluate_columns
from codegen.transcription.stages import Samples, StageProblem

_NEARLY_ACTIVE = 0.1
_EULER_STEPS = 4  # Implicit Euler is enough to tell what decays.
_MOST_GROWTH = 10  # Feedback, not accuracy, is what holds an unstable system.


@dataclass(frozen=True)
class Targets:
    """Scaled errors over the whole horizon. What the solver acts on matters more than the rest."""

    state: float
    limit: float  # In a constraint that is nearly active.
    cost: float
    penalty: float  # In the price of a soft constraint, in whichever case reaches it.


class ErrorPropagation:
    """A local error is a column: that of the differential variables, and then that of the cost."""

    def __init__(self, stages: StageProblem, samples: Samples, targets: Targets) -> None:
        nd, ny, n = stages.n_differential, stages.n_internal, stages.n_moving
        last = stages.model.intervals
        final = sum((term.expression for term in stages.costs if last in term.nodes), ca.SX(0))
        limited = column(limit.expression for limit in stages.limits)
        rows = column([stages.residual, stages.rate, stages.running, final, limited])
        function = stages.function(ca.jacobian(rows, stages.point[:n]), limited)
        closing = (samples.clock + samples.lengths)[None]
        jacobians, values = evaluate_columns(function, samples.ends, samples.parameters, closing)
        jacobians = np.nan_to_num(jacobians, posinf=0.0, neginf=0.0)
        sizes = np.abs(jacobians[:, :ny, nd:]).max(axis=2, keepdims=True, initial=1e-300)
        internal = jacobians[:, :ny] / sizes
        following = np.linalg.pinv(internal[:, :, nd:]) @ internal[:, :, :nd]
        reduced = jacobians[:, ny:, :nd] - jacobians[:, ny:, nd:] @ following

        self.jacobians, self._targets = reduced[:, :nd], targets
        self._shares = samples.spans / samples.lengths
        self._cost_unit = targets.cost * last
        implicit = np.eye(nd) - samples.spans[:, None, None] / _EULER_STEPS * self.jacobians
        self._transitions = np.linalg.matrix_power(np.linalg.pinv(implicit, 1e-30), _EULER_STEPS)
        self._costs = reduced[:, nd] * samples.spans[:, None]
        self._costs[-1] += reduced[-1, nd + 1]
        lower, upper = np.array([(c.lower, c.upper) for c in stages.limits]).reshape(-1, 2).T
        near = np.minimum(values[:, :, 0] - lower, upper - values[:, :, 0]) < _NEARLY_ACTIVE
        weights = np.maximum(near / targets.limit, _prices(stages) / targets.penalty)
        self._limits = reduced[:, nd + 2 :] * weights[:, :, None]

    @property
    def growth(self) -> float:
        """About the largest factor by which a change of the states grows."""
        change, least, most = np.ones(self._transitions.shape[1]), 0.0, 0.0
        level = 0.0
        for transition in self._transitions:
            change = transition @ change
            size = max(float(np.abs(change).max()), 1e-300)
            change, level = change / size, level + np.log(size)
            least, most = min(least, level), max(most, level - least)
        return float(np.exp(min(most, 700)))

    def excess(self, local: Array) -> float:
        """The worst ratio of an error to its target."""
        if not np.isfinite(local).all():
            return np.inf
        along, cost = self.add_up(local)
        limits = np.abs(self._limits @ along[:, :, None]).max(initial=0.0)
        return max(np.abs(along).max() / self._targets.state, limits, cost / self._cost_unit)

    def add_up(self, local: Array) -> tuple[Array, float]:
        """The error of the differential variables after each interval, and that of the cost."""
        local = local * self._shares
        error, errors = np.zeros(len(local) - 1), []
        cap = _MOST_GROWTH * np.abs(local[:-1]).max(axis=0).sum()
        for transition, made in zip(self._transitions, local[:-1].T, strict=True):
            error = transition @ error + made
            error *= min(1.0, cap / (np.abs(error).max() or 1.0))
            errors.append(error)
        along = np.array(errors)
        return along, abs(local[-1].sum() + np.sum(self._costs * along))

    def shares_of_excess(self, local: Array) -> Array:
        """For each interval, the excess if only its own error were made."""
        count = local.shape[1]
        failed = ~np.isfinite(local).all(axis=0)
        local = np.where(failed, 0.0, local) * self._shares
        caps = _MOST_GROWTH * np.abs(local[:-1]).max(axis=0)
        errors, costs, worst = np.zeros_like(local[:-1]), local[-1].copy(), np.zeros(count)
        for k, transition in enumerate(self._transitions):
            errors = transition @ errors
            errors[:, k] = local[:-1, k]
            sizes = np.abs(errors).max(axis=0)
            errors *= np.minimum(1.0, caps / np.maximum(sizes, 1e-300))
            costs += self._costs[k] @ errors
            limits = np.abs(self._limits[k] @ errors).max(axis=0, initial=0.0)
            worst = np.max([worst, limits, np.minimum(sizes, caps) / self._targets.state], axis=0)
        return np.where(failed, np.inf, np.maximum(worst, np.abs(costs) / self._cost_unit))


def _prices(stages: StageProblem) -> Array:
    """For each limit, the share of the cost's size that a scaled violation at one node costs."""
    model = stages.model
    prices = np.zeros(len(stages.limits))
    for i, limit in enumerate(stages.limits):
        if limit.owner is not None and (soft := model.limits[limit.owner]).penalty:
            duration = model.horizon / model.intervals if soft.at == "path" else 1
            prices[i] = soft.penalty * duration * limit.scale / stages.units.cost_scale
    return prices / model.intervals
