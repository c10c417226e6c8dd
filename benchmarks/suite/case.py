"""A problem together with the range of cases it is solved for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from codegen import Problem

Ranges = Mapping[str, tuple[float, float]]
Arguments = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Sampler:
    """Draws the arguments of `solve`. A range of a decade or more is drawn log-uniformly."""

    initial: Ranges = field(default_factory=dict)
    parameters: Ranges = field(default_factory=dict)

    def __call__(self, seed: int) -> Arguments:
        generator = np.random.default_rng(seed)

        def draw(low: float, high: float) -> float:
            if low > 0 and high >= 10 * low:
                return math.exp(generator.uniform(math.log(low), math.log(high)))
            return generator.uniform(low, high)

        return {
            "initial": {name: draw(*limits) for name, limits in self.initial.items()},
            "parameters": {name: draw(*limits) for name, limits in self.parameters.items()},
        }


class Case(NamedTuple):
    problem: Problem
    sampler: Sampler
