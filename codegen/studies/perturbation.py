"""How a solver fares on its problem, and from slightly different initial states."""

from typing import NamedTuple

import numpy as np

from codegen.errors import SolveError
from codegen.runtime.solution import Solution
from codegen.runtime.solver import Solver

_VARIATIONS = 4
_SPREAD = 0.1
_FEW_ITERATIONS = 25


class Trouble(NamedTuple):
    """Less is better, in this order. It holds no time, so that builds are repeatable."""

    unsolved: bool
    failed_variations: int
    iterations: int  # Of the slowest case.

    @property
    def negligible(self) -> bool:
        return self <= (False, 0, _FEW_ITERATIONS)


def measure_trouble(solver: Solver) -> Trouble:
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
    return Trouble(failed[0], sum(failed[1:]), iterations)


def _outcome(solver: Solver, initial: dict[str, float]) -> Solution:
    try:
        return solver.solve(initial)
    except SolveError as error:
        return error.solution
