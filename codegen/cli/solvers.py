"""From the shared options to a solver, for commands that work with one."""

from typing import Any

from codegen.builder.build import default_solver
from codegen.builder.cached import make_solver
from codegen.cli.options import SolverOptions
from codegen.cli.terminal import number
from codegen.model.model import Model
from codegen.runtime.artifact import Timing
from codegen.runtime.solution import Solution
from codegen.runtime.solver import Solver
from codegen.support.errors import CodegenError

_MOST_REPEATS = 10_000


class CheckFailedError(CodegenError):
    """Ends a command with exit code 1, after its results are shown."""


def one_solver(model: Model, chosen: SolverOptions) -> Solver:
    """The solver that `codegen.build` gives for these options."""
    if chosen.formulation is None and chosen.manifold is None:
        return default_solver(model, chosen.for_builder())
    return make_solver(model, chosen.for_builder())


def solver_title(solver: Solver) -> str:
    known = solver.interface
    method = f" ({known.manifold})" if known.manifold else ""
    return f"{known.formulation}{method} on {known.backend}"


def time_solver(solver: Solver, seconds: float, **settings: Any) -> Timing:
    """As many cold solves as fit into about that time, and at least one."""
    first = solver.bench(1, **settings)
    repeats = min(int(seconds / max(first.median, 1e-9)), _MOST_REPEATS)
    return solver.bench(repeats, **settings) if repeats > 1 else first


def solver_facts(solver: Solver) -> dict[str, Any]:
    """What JSON says of a solver. Stored sweeps are known by it, so it gets no further key."""
    keys = ("problem", "formulation", "backend", "manifold", "scheme", "intervals")
    return {key: getattr(solver.interface, key) for key in keys}


def error_facts(solution: Solution) -> dict[str, Any]:
    """What JSON says of a solution's error, and of what gave the answer."""
    return {
        "accuracy": solution.request.accuracy or None,
        "error": solution.summary()["error"],
        "answered_by": {"formulation": solution.formulation, "backend": solution.backend},
    }


def error_lines(solution: Solution) -> dict[str, str]:
    """The same as text. What gave the answer is named only where it is not the solver's own."""
    lines = {"error estimate": number(solution.error, 2)}
    if solution.corrected:
        lines["answered by"] = f"{solution.formulation} on {solution.backend}"
    return lines
