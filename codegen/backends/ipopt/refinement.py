"""Fits the steps of the full, implicit formulation to a trajectory, by step doubling."""

from collections.abc import Callable

import numpy as np

from codegen.numerics.arrays import Array, evaluate_columns
from codegen.transcription.interval import discretize
from codegen.transcription.mesh import SWITCH_MARGIN
from codegen.transcription.stages import StageProblem

# Each count of steps needs a program of its own, which is slow to make. So few counts occur.
_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_MOST_TRIALS = 4 * _COUNTS[-1]
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.2, 5.0  # The usual ones, for the next step's length.


class MeshFitter:
    """Crosses all intervals at once, each from its own node."""

    def __init__(self, stages: StageProblem) -> None:
        self._stages, self._step = stages, discretize(stages, steps=1)
        self._cost = self._step.function(self._step.cost)

    def lengths(
        self,
        points: Array,
        parameters: Array,
        switches: Array,
        tolerance: float,
        stop: Callable[[], bool],
    ) -> Array | None:
        """For each (step, node). None if an interval takes too many steps, or `stop` says so."""
        grid, order = self._stages.model.grid, 2 * self._stages.discretization.tableau.stages
        points, clock = points[:, :-1].copy(), grid[:-1].copy()
        breaks = np.union1d(switches, grid)
        # Step doubling cannot see a layer that is much shorter than the step, so start short.
        proposed = tolerance * np.diff(grid)
        taken: list[list[float]] = [[] for _ in clock]
        for _ in range(_MOST_TRIALS):
            left = np.flatnonzero(clock < grid[1:] - SWITCH_MARGIN)
            if stop() or max(map(len, taken)) > _COUNTS[-1]:
                break
            if not len(left):
                return _equally_many(taken)
            room = breaks[np.searchsorted(breaks, clock[left] + SWITCH_MARGIN)] - clock[left]
            h = np.where(proposed[left] > room - SWITCH_MARGIN, room, proposed[left])
            reached, error = self._trial(points[:, left], parameters[:, left], clock[left], h)
            factor = _SAFETY * (tolerance / error) ** (1 / order)
            proposed[left] = h * np.clip(factor, _LEAST_FACTOR, _MOST_FACTOR)
            good = error <= tolerance
            points[:, left[good]] = reached[:, good]
            clock[left[good]] += h[good]
            for k, length in zip(left[good], h[good], strict=True):
                taken[k].append(float(length))
        return None

    def unknowns(self, points: Array, parameters: Array, lengths: Array) -> Array:
        """Those of whole intervals with these steps. Where a step fails, its start stands in."""
        stages, clock = self._stages, self._stages.model.grid
        rows = [points[stages.n_differential : stages.n_moving]]
        for h in lengths:
            reached, _, found = self._cross(points, parameters, clock, h)
            failed = np.isnan(found).any(axis=0)
            rows.append(
                np.where(failed, points[list(self._step.sources)], found)[stages.n_internal :]
            )
            points, clock = np.where(failed, points, reached), clock + h
        return np.vstack(rows)

    def _trial(
        self, points: Array, parameters: Array, clock: Array, h: Array
    ) -> tuple[Array, Array]:
        """Where two half steps lead, and how far one whole step is from that."""
        stages, nd = self._stages, self._stages.n_differential
        whole, cost, _ = self._cross(points, parameters, clock, h)
        middle, first, _ = self._cross(points, parameters, clock, h / 2)
        reached, second, _ = self._cross(middle, parameters, clock + h / 2, h / 2)
        in_states = np.abs(whole - reached)[:nd] / np.maximum(np.abs(reached[:nd]), 1)
        share = stages.units.objective_size / stages.model.intervals
        in_cost = np.abs(cost - first - second) / np.maximum(share, np.abs(cost))
        error = np.vstack([in_states, in_cost]).max(axis=0)
        return reached, np.where(np.isnan(error), np.inf, error)

    def _cross(
        self, points: Array, parameters: Array, clock: Array, h: Array
    ) -> tuple[Array, Array, Array]:
        """The points after one step, its cost and its unknowns. Its last stage is its end."""
        nd, n = self._stages.n_differential, self._stages.n_moving
        variables, rest = np.vstack([points[:nd], points[n:]]), (parameters, clock[None], h[None])
        unknowns = self._step.solve(variables, points[list(self._step.sources)], *rest)
        cost = evaluate_columns(self._cost, variables, unknowns, *rest)[0][:, 0, 0]
        return np.vstack([unknowns[-n:], points[n:]]), cost, unknowns


def _equally_many(taken: list[list[float]]) -> Array:
    """All intervals pay for the same number of steps, so those with fewer halve their longest."""
    most = max(map(len, taken))
    count = next(count for count in _COUNTS if count >= most)
    for own in taken:
        while len(own) < count:
            longest = int(np.argmax(own))
            own[longest : longest + 1] = [own[longest] / 2] * 2
    return np.pad(np.array(taken).T, ((0, 0), (0, 1)))
