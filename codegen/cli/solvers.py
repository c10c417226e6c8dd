"""From the shared options to a solver, for commands that work with one."""

from pathlib import Path

from codegen import pipeline
from codegen.errors import CodegenError
from codegen.model.model import Model
from codegen.options import Options
from codegen.runtime.solver import Solver


class CheckFailedError(CodegenError):
    """Ends a command with exit code 1, after its results are shown."""


def given_options(**given: str | bool | Path | None) -> Options:
    """An option that is None keeps its default."""
    chosen: dict = {name: value for name, value in given.items() if value is not None}
    return Options(**chosen)


def one_solver(model: Model, **given: str | bool | Path | None) -> Solver:
    """The solver that `codegen.build` gives for these options."""
    options = given_options(**given)
    if given.get("formulation") is None and given.get("manifold") is None:
        return pipeline.default_solver(model, options)
    return pipeline.make_solver(model, options)


def solver_title(solver: Solver) -> str:
    known = solver.interface
    method = f" ({known.manifold})" if known.manifold else ""
    return f"{known.formulation}{method} on {known.backend}"
