"""The coordinates in which a model separates into conserved, slow and fast parts."""

from dataclasses import dataclass

import numpy as np

from codegen.model.model import Model
from codegen.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Split:
    """slow @ z evolves, conserved @ z is constant, and z[fast] follows from the manifold equation.

    Together the three determine z. A row of `slow` is one state or a combination such as A + B.
    """

    fast: tuple[int, ...]
    slow: Array
    conserved: Array

    def slow_names(self, model: Model) -> list[str]:
        return [combination_text(row, model) for row in self.slow]


def marked_split(model: Model) -> Split:
    """The split that the user gave with fast=True."""
    marked = np.array([state.fast for state in model.states])
    identity = np.eye(len(marked))
    return Split(tuple(np.flatnonzero(marked).tolist()), identity[~marked], identity[:0])


def combination_text(weights: Array, model: Model) -> str:
    """Such as "2 H2 + H - OH"."""
    terms = []
    for weight, state in zip(weights, model.states, strict=True):
        if weight:
            factor = "" if abs(weight) == 1 else f"{abs(weight):.6g} "
            terms.append(f"{'-' if weight < 0 else '+'} {factor}{state.name}")
    return " ".join(terms).removeprefix("+ ")
