"""Chooses among a back end's settings, by how each solves the problem and variations of it."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from codegen.runtime.artifact import Artifact
from codegen.runtime.interface import Interface
from codegen.runtime.solution import Solution
from codegen.runtime.solver import Solver
from codegen.support.errors import SolveError
from codegen.support.resources import Files

_VARIATIONS = 4
_SPREAD = 0.1
_FEW_ITERATIONS = 25


class TrialScore(NamedTuple):
    """Less is better, in this order. It holds no time, so that builds are repeatable."""

    unsolved: bool
    failed_variations: int
    iterations: int  # Of the slowest case.

    @property
    def good_enough(self) -> bool:
        return self <= (False, 0, _FEW_ITERATIONS)


def best_variant(
    first: Artifact,
    interface: Interface,
    variants: list[Files],
    compile_with: Callable[[Files], Artifact],
) -> Artifact:
    """The first that solves its trial cases readily, or else the best one."""
    if not variants:
        return first
    tried: list[tuple[TrialScore, Artifact]] = []
    for number, change in enumerate([{}, *variants]):
        built = compile_with(change) if change else first
        # A path that is loaded once stays that library, so each variant gets a folder of its own.
        folder = shutil.copytree(built.folder, built.folder.with_name(f"variant-{number}"))
        artifact = replace(built, folder=folder)
        score = _score(Solver(interface, artifact))
        if score.good_enough:
            return artifact
        tried.append((score, artifact))
    return min(tried, key=lambda pair: pair[0])[1]


def _score(solver: Solver) -> TrialScore:
    nominal, generator = _outcome(solver, {}), np.random.default_rng(0)
    cases = [
        {
            name: nominal[name][0] * (1 + generator.uniform(-_SPREAD, _SPREAD))
            for name in solver.interface.states
        }
        for _ in range(_VARIATIONS if nominal.success else 0)
    ]
    solutions = [nominal, *(_outcome(solver, initial) for initial in cases)]
    # Other failures, such as infeasibility, are the case's own.
    failed = [solution.status == "not_converged" for solution in solutions]
    iterations = max((solution.iterations for solution in solutions if solution.success), default=0)
    return TrialScore(failed[0], sum(failed[1:]), iterations)


def _outcome(solver: Solver, initial: dict[str, float]) -> Solution:
    try:
        return solver.solve(initial, accuracy=None)  # A correction would hide a failure.
    except SolveError as error:
        return error.solution
