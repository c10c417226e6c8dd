"""Does a solver still converge when its initial state is a little different?"""

import numpy as np

from codegen.errors import SolveError
from codegen.runtime.solver import Solver

_CASES = 4
_SPREAD = 0.1


def count_failures(solver: Solver) -> tuple[bool, int]:
    """Whether the problem itself is left unsolved, and how many seeded variations of it are."""
    try:
        nominal = solver.solve()
    except SolveError as error:
        return error.status == "not_converged", 0
    generator, failures = np.random.default_rng(0), 0
    for _ in range(_CASES):
        initial = {
            name: nominal[name][0] * (1 + generator.uniform(-_SPREAD, _SPREAD))
            for name in solver.interface.states
        }
        try:
            solver.solve(initial)
        except SolveError as error:
            failures += error.status == "not_converged"  # Other failures are the case's own.
    return False, failures
