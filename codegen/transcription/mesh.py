"""The integrator steps of each interval."""

from dataclasses import dataclass

import numpy as np

from codegen.numerics.arrays import Array

SWITCH_MARGIN = 1e-10  # As in templates/runtime/constants.h.


@dataclass(frozen=True, eq=False)
class Mesh:
    """Interval k takes steps[k] steps, each ratios[k] times as long as the one before."""

    steps: np.ndarray
    ratios: Array

    @classmethod
    def uniform(cls, intervals: int, steps: int) -> "Mesh":
        return cls(np.full(intervals, steps), np.ones(intervals))

    @property
    def most_steps(self) -> int:
        return int(self.steps.max())

    @property
    def shares(self) -> Array:
        """Of its interval, for each (step, interval). Steps that are not taken have none."""
        index = np.arange(self.most_steps)[:, None]
        lengths = np.where(index < self.steps, self.ratios**index, 0.0)
        return lengths / lengths.sum(axis=0)

    @property
    def runs(self) -> list[tuple[int, int, float]]:
        """(first interval, steps, ratio) for each run of equal intervals."""
        changes = (np.diff(self.steps, prepend=0) != 0) | (np.diff(self.ratios, prepend=0) != 0)
        return [
            (k, int(self.steps[k]), float(self.ratios[k])) for k in np.flatnonzero(changes).tolist()
        ]

    def block_steps(self, lanes: int) -> np.ndarray:
        """Intervals that are evaluated together all take the steps of the one with the most."""
        return np.maximum.reduceat(self.steps, np.arange(0, len(self.steps), lanes))


def cut_at(switches: Array, starts: Array, lengths: Array) -> Array:
    """The step lengths (step, interval), with each step cut where a switch lies within it."""
    if not len(switches):
        return lengths
    columns = []
    for start, own in zip(starts, lengths.T, strict=True):
        ends = start + np.cumsum(np.append(0, own[own > 0]))
        inside = switches[(ends[0] < switches) & (switches < ends[-1])]
        apart = np.abs(inside[:, None] - ends).min(axis=1) > SWITCH_MARGIN
        columns.append(np.diff(np.union1d(ends, inside[apart])))
    most = max(map(len, columns))
    return np.array([np.pad(column, (0, most - len(column))) for column in columns]).T
