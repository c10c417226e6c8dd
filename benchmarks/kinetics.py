"""Fits with known answers: slow constants of the bundled models, from noisy samples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import codegen
from codegen import problems
from codegen.model.problem import with_values
from codegen.numerics.arrays import Array

NOISE = 0.01  # Of each measured species' largest value.
START_FACTOR = 10.0


@dataclass(frozen=True, eq=False)
class Kinetics:
    """`problem` has the true constants, and measurements of `exact`'s species."""

    problem: codegen.Problem
    truth: dict[str, float]
    inputs: dict[str, Array]  # With the times.
    exact: dict[str, Array]
    noise: dict[str, float]

    def data(self, seed: int) -> dict[str, Array]:
        random = np.random.default_rng(seed)
        return self.inputs | {n: random.normal(y, self.noise[n]) for n, y in self.exact.items()}

    def poor_start(self, seed: int) -> dict[str, float]:
        """Each constant ten times too large or too small."""
        signs = np.random.default_rng([seed, 1]).choice([-1, 1], len(self.truth))
        return {n: k * START_FACTOR**s for (n, k), s in zip(self.truth.items(), signs, strict=True)}

    def fit(self, seed: int) -> Any:
        started = with_values(self.problem, self.poor_start(seed))
        return codegen.fit(started, self.data(seed), dict.fromkeys(self.truth, (0, None)))


def _sampled(
    problem: codegen.Problem,
    truth: dict[str, float],
    species: list[str],
    controls: Mapping[str, Array],
) -> Kinetics:
    """One sample at every second node, where alone the controls change."""
    times = np.linspace(0, problem.horizon, problem.intervals // 2 + 1)
    path = codegen.simulate(problem, times, {n: np.repeat(u, 2) for n, u in controls.items()})
    noise = {name: NOISE * float(path[name].max()) for name in species}
    for name, deviation in noise.items():
        problem.measurement(name, problem[name], deviation)
    inputs = {"t": times} | {name: path[name] for name in controls}
    return Kinetics(problem, truth, inputs, {name: path[name] for name in species}, noise)


def enzyme() -> Kinetics:
    """The bundled enzyme, with its Michaelis constant and its turnover as parameters."""
    problem = codegen.Problem("enzyme", horizon=5.0, intervals=40)
    s, c = problem.state("s", 1.0, lower=0), problem.state("c", 0.5, lower=0, fast=True)
    feed, truth = problem.control("u", 0, 10), {"K": 1.0, "turnover": 0.5}
    michaelis, turnover = (problem.parameter(name, value) for name, value in truth.items())
    problem.ode(s, -s + (s + michaelis - turnover) * c + feed)
    problem.ode(c, (s - (s + michaelis) * c) / 1e-6)
    return _sampled(problem, truth, ["s", "c"], {"u": np.repeat([1.0, 0.0], [6, 14])})


def pollu() -> Kinetics:
    """The bundled mechanism, with four of its slow constants as parameters."""
    truth = {"k1": 0.35, "k4": 8.6e-4, "k11": 0.022, "k23": 0.0474}
    source = Path(problems.__path__[0], "pollu.py").read_text()
    calls = list(re.finditer(r'(air\.reaction\(".*", )(.*)\)', source))
    for name, value in truth.items():
        call = calls[int(name[1:]) - 1]
        source = source.replace(call[0], f"{call[1]}problem.parameter({name!r}, {value}))")
    found: dict[str, Any] = {}
    exec(source, found)
    species = ["NO2", "NO", "O3", "HCHO", "PAN", "HNO3", "N2O5"]
    return _sampled(found["problem"], truth, species, {"emission": np.zeros(20)})
