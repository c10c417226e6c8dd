"""The check that ends each build: does the full model do what the solution says?"""

import math

from codegen.model.model import Model
from codegen.runtime.replay import replay_model
from codegen.runtime.solution import Solution
from codegen.runtime.solver import Check, Solver
from codegen.support.errors import SimulationError, SolveError

# All are relative to the size of the quantity.
RESIDUAL_TOLERANCE = 1e-6
VIOLATION_TOLERANCE = 1e-3
STATE_TOLERANCE = 2e-2
# The paper's rectangle sum is of first order, so it is not expected to agree more closely.
OBJECTIVE_TOLERANCE = {"accurate": 1e-3, "paper": 2e-2}


def check_solver(model: Model, solver: Solver) -> Check:
    try:
        return check_solution(model, solver.solve())
    except SolveError as error:
        return check_solution(model, error.solution)


def check_solution(model: Model, solution: Solution) -> Check:
    def failed(fault: str) -> Check:
        return Check(solution.status, solution.objective, math.nan, math.nan, math.nan, [fault])

    if not solution.success:
        return failed(solution.message.removesuffix("."))
    try:
        replayed = replay_model(model, solution)
    except SimulationError as error:
        return failed(f"its controls cannot be replayed. {str(error).removesuffix('.')}")

    known, faults = solution.interface, []
    if not solution.internal_residual <= RESIDUAL_TOLERANCE:
        faults.append(
            f"its manifold or integrator equations are off by {solution.internal_residual:.2g}"
        )
    size = max(abs(replayed.objective), 1e-3 * known.cost_size)
    if not abs(solution.objective - replayed.objective) <= OBJECTIVE_TOLERANCE[known.scheme] * size:
        faults.append(
            f"it reports the objective {solution.objective:.7g}, "
            f"but the full model gives {replayed.objective:.7g}"
        )
    for violation, size in zip(replayed.violations, known.limit_sizes, strict=True):
        if not violation.at_nodes <= VIOLATION_TOLERANCE * size:
            faults.append(
                f"on the full model, {violation.name!r} is broken "
                f"by {violation.at_nodes:.3g} at a node"
            )
    slow = {name: error for name, error in replayed.state_errors.items() if name not in known.fast}
    worst = max(slow, key=slow.__getitem__)
    if not slow[worst] <= STATE_TOLERANCE:
        faults.append(f"its {worst!r} is off the full model's by {slow[worst]:.1%} of its size")
    return Check(
        solution.status,
        solution.objective,
        replayed.objective,
        replayed.max_violation,
        replayed.state_error,
        faults,
        solution.formulation,
    )
