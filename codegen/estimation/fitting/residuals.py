"""The residuals of all experiments, by multiple shooting.

An experiment is cut at some of its rows. While the nodes there are pinned to the data, each piece
is judged by itself, so even a poor start stays near the readings. Once they are released, the gaps
between the pieces are constraints, which each step eliminates (Bock; Schloeder).
"""

from dataclasses import dataclass

import numpy as np

from codegen.estimation.fitting.experiments import Experiment
from codegen.estimation.fitting.shooter import Shooter
from codegen.estimation.fitting.unknowns import Search, Unknowns
from codegen.model.model import Model
from codegen.numerics.arrays import Array
from codegen.support.errors import SimulationError

# In one experiment. With many more, a pinned piece would show little but the noise of its node.
_MOST_PIECES = 40
_FAR_FROM_DATA = 0.2  # Of the spread of the readings around their means.
_NOISY = 2.0  # Times the declared noise.
_UNKNOWN_SIZE = 1e-3  # Of the smallest known one, for a state that starts at zero.


@dataclass(frozen=True, eq=False)
class Shot:
    """Residuals are model less reading, over the noise."""

    search: Search
    tolerance: float
    pinned: float | None  # While the nodes are: the share of each experiment's time that counts.
    gaps: float  # Their norm, relative to the states.
    residuals: Array
    closing: Array  # Their change when the gaps are closed.
    jacobian: Array  # In the search's coordinates, with the gaps kept as they are.
    nodes: list[Array]  # For each experiment, (node, value and directions, state).


class Residuals:
    def __init__(
        self, model: Model, shooter: Shooter, experiments: list[Experiment], unknowns: Unknowns
    ) -> None:
        self.experiments, self.unknowns, self._shooter = experiments, unknowns, shooter
        self._reported = [
            np.array([shooter.reported.index(name) for name in one.measured], dtype=np.intc)
            for one in experiments
        ]
        self._taken = [np.nonzero(~np.isnan(one.readings)) for one in experiments]
        pins = [_pins(model, shooter, one) for one in experiments]
        self._node_times = [
            one.times[rows] for one, (rows, _) in zip(experiments, pins, strict=True)
        ]
        self.pins = [values for _, values in pins]
        self._scales = np.array([state.scale or 0.0 for state in model.states])
        self._sizes: list[Array | None] = [None] * len(experiments)
        scaled = [
            (one.readings / one.noise)[at] for one, at in zip(experiments, self._taken, strict=True)
        ]
        self.readings = np.concatenate(scaled)  # Over their noise.
        self.spread = sum(map(_scatter, scaled, (columns for _, columns in self._taken))) ** 0.5
        self._ends = np.cumsum([len(part) for part in scaled]).tolist()

    def __call__(
        self, search: Search, nodes: list[Array], pinned: float | None, tolerance: float
    ) -> Shot:
        """`nodes` has a row of states for each node. Where one is NaN, the trajectory goes on."""
        table, completed, gaps = np.zeros((len(self.readings), 2 + len(search.values))), [], 0.0
        table[:, 0] = self.readings
        for number, one in enumerate(self.experiments):
            results, own, squares = self._shoot(
                number, one, search, nodes[number], pinned, tolerance
            )
            rows, columns = self._taken[number]
            first, count = self._ends[number] - len(rows), np.searchsorted(rows, len(results))
            rows, columns, gaps = rows[:count], columns[:count], gaps + squares
            found = results[rows, :, columns] / one.noise[columns, None]
            if not np.isfinite(found).all():
                at = np.argmin(np.isfinite(found).all(axis=1))
                raise _failure(one, f"{one.measured[columns[at]]!r} is NaN or infinite", rows[at])
            places = [0, 1, *(2 + i for i in self.unknowns.of_experiment(number))]
            table[first : first + count, places] = found
            completed.append(own)
        residuals = table[:, 0] - self.readings
        return Shot(
            search, tolerance, pinned, gaps**0.5, residuals, table[:, 1], table[:, 2:], completed
        )

    def is_far(self, misfit: float) -> bool:
        """Whether that norm of the residuals is more than noise is likely to explain."""
        declared = all(one.has_noise for one in self.experiments)
        within_noise = declared and misfit < _NOISY * len(self.readings) ** 0.5
        return misfit > _FAR_FROM_DATA * self.spread > 0 and not within_noise

    def forget_sizes(self) -> None:
        """Each run measures its errors against the magnitudes that the one before has found."""
        self._sizes = [None] * len(self.experiments)

    def nodes_after(self, shot: Shot, step: Array, closed_share: float) -> list[Array]:
        """To first order, for a step of the search."""
        return [
            np.concatenate([[1, closed_share], step[self.unknowns.of_experiment(number)]]) @ own
            for number, own in enumerate(shot.nodes)
        ]

    def curves(self, shot: Shot, number: int, times: Array) -> tuple[Array, Array]:
        """An experiment's times with further ones, and the model's value of each of its columns."""
        finer = self.experiments[number].refined(times)
        nodes = shot.nodes[number][:, 0]
        return finer.times, self._shoot(number, finer, shot.search, nodes, None, shot.tolerance)[0][
            :, 0
        ]

    def _shoot(
        self,
        number: int,
        one: Experiment,
        search: Search,
        given: Array,
        pinned: float | None,
        tolerance: float,
    ) -> tuple[Array, Array, float]:
        unknowns, own = self.unknowns, self.unknowns.of_experiment(number)
        values, units, count = search.values[own], search.units[own], len(unknowns.inputs)
        inputs, change = one.inputs.copy(), np.zeros((1 + len(own), one.inputs.shape[1]))
        inputs[:, unknowns.inputs] = values[:count]
        change[range(1, 1 + count), unknowns.inputs] = units[:count]

        nodes = np.zeros((len(given), 2 + len(own), given.shape[1]))
        nodes[:, 0] = given
        initial, response = self._shooter.initial(inputs[0])
        nodes[0, 0], nodes[0, 1:] = initial[:, 0], change @ response.T
        for k, state in enumerate(unknowns.states, count):
            nodes[0, :, state] = 0
            nodes[0, [0, 2 + k], state] = values[k], units[k]
        node_of = np.full(len(one.times), -1, dtype=np.intc)
        node_of[np.searchsorted(one.times, self._node_times[number])] = range(len(given))

        before = self._sizes[number]
        before = self._first_sizes(nodes[:, 0]) if before is None else before
        rows = int(np.searchsorted(one.times, (pinned or 1) * one.times[-1], side="right"))
        sizes, results = before.copy(), np.empty((rows, 2 + len(own), len(one.measured)))
        arrays: dict[str, np.ndarray] = {
            "times": one.times,
            "inputs": inputs,
            "input_change": change,
            "nodes": nodes,
        }
        arrays |= {"reported": self._reported[number], "node_of": node_of, "sizes": sizes}
        reached, squares = self._shooter(not pinned, tolerance, results=results, **arrays)
        if reached < rows:
            raise _failure(one, "the model cannot be integrated", reached)
        self._sizes[number] = np.where(sizes > 0, sizes, before)
        return results, nodes, squares

    def _first_sizes(self, nodes: Array) -> Array:
        sizes = np.fmax(np.fmax.reduce(np.abs(nodes)), self._scales)
        return np.where(sizes > 0, sizes, _UNKNOWN_SIZE * min(sizes[sizes > 0], default=1.0))


def _scatter(readings: Array, columns: np.ndarray) -> float:
    """The sum of squares around the mean of each column."""
    means = np.bincount(columns, readings) / np.maximum(np.bincount(columns), 1)
    return float(np.sum((readings - means[columns]) ** 2))


def _failure(one: Experiment, cause: str, row: int) -> SimulationError:
    return SimulationError(
        f"{one.label}: with the problem's values, {cause} by t = {one.times[row]:g}. Check the "
        "equations and the inputs, or start from other values."
    )


def _pins(model: Model, shooter: Shooter, one: Experiment) -> tuple[np.ndarray, Array]:
    """The rows that are nodes, and what the readings say of the states there."""
    told = np.full((len(one.times), len(model.states)), np.nan)
    for name, readings in zip(one.measured, one.readings.T, strict=True):
        if name in shooter.readers:
            state, gain, offset = shooter.readers[name]
            told[:, state] = (readings - offset) / gain
    lower, upper = np.array([(state.lower, state.upper) for state in model.states]).T
    informed = 1 + np.flatnonzero(~np.isnan(told[1:-1]).all(axis=1))
    candidates = informed if len(informed) else np.arange(1, len(one.times) - 1)
    every = -(-(len(candidates) + 1) // _MOST_PIECES)
    rows = np.append(0, candidates[every - 1 :: every])
    return rows, np.clip(told[rows], lower, upper)
