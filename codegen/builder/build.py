"""`codegen.build`: its arguments, and its choice of a formulation."""

import logging
import os
import threading
import warnings
from dataclasses import replace

from codegen.backends.registry import BACKENDS, DEFAULT_BACKEND
from codegen.builder.cached import make_solver
from codegen.builder.export import export
from codegen.builder.options import DEFAULT_MANIFOLD, Options, usual_accuracy
from codegen.model import values
from codegen.model.model import Model
from codegen.model.problem import Problem
from codegen.runtime.solver import Solver
from codegen.support.errors import CheckWarning, InputError, ReductionError
from codegen.toolchain import output

log = logging.getLogger("codegen")
_ONE_BUILD = threading.Lock()  # CasADi's symbols are not safe in threads.


def build(
    problem: Problem,
    formulation: str | None = None,
    backend: str = DEFAULT_BACKEND,
    manifold: str | None = None,
    scheme: str = "accurate",
    *,
    intervals: int | None = None,
    out: str | os.PathLike[str] | None = None,
    portable: bool = False,
    acados: str | os.PathLike[str] | None = None,
    accuracy: values.Accuracy = values.DEFAULT,
) -> Solver:
    """Build a solver, or load it from the cache, and check it on the full model.

    Args:
        problem: The problem to solve.
        formulation: "lifted", "reduced" or "full". Without it and `manifold`, it is "lifted"
            where the model can be reduced and the result passes its check, and else "full".
        backend: "embedded", "acados", or "ipopt", which has no C.
        manifold: "zdp2" by default; or "qssa", "zdp3", ... or "lebiedz-unger".
        scheme: The discretisation: "accurate", or "paper" on "ipopt".
        intervals: Another number of control intervals than the problem's.
        out: A folder into which the CMake project is also written.
        portable: Leave out the instructions that only this processor has.
        acados: The folder of your own acados, in place of the bundled one.
        accuracy: The relative error on the full model that a solve may have. It is 1e-3, or with
            `manifold` or the scheme "paper" None, which only estimates the error.

    Returns:
        The solver. If it fails its check, a CheckWarning is issued and `solver.check` says why.

    Raises:
        CodegenError: The problem or an option is not valid, the model has no slow manifold of
            the kind asked for, a tool is missing, or a file of yours is in the way in `out`.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> solver = codegen.build(problem)
        >>> solver, solver.check.passed
        (<Solver 'enzyme': lifted on embedded>, True)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build takes a codegen.Problem, not {problem!r}.")
    model = problem.freeze(intervals)
    options = Options(
        formulation="lifted" if formulation is None else formulation,
        backend=backend,
        manifold=DEFAULT_MANIFOLD if manifold is None else manifold,
        scheme=scheme,
        accuracy=values.accuracy(accuracy, usual_accuracy(manifold, scheme)),
        portable=values.flag(portable, "portable"),
        acados=values.folder(acados, "acados"),
    )
    folder = values.folder(out, "out")
    if folder is not None:
        if not BACKENDS[backend].writes_c:
            raise InputError(
                f"The {backend} back end has no C to write; drop out, or choose another."
            )
        output.check_writable(folder)

    choose = formulation is None and manifold is None
    with _ONE_BUILD:
        solver = default_solver(model, options) if choose else make_solver(model, options)
    if solver.check and not solver.check.passed:
        faults = "; ".join(solver.check.faults)
        warnings.warn(f"{solver} failed its check: {faults}.", CheckWarning, stacklevel=2)
    if folder is not None:
        export(model, [solver], options, folder)
    return solver


def default_solver(model: Model, options: Options) -> Solver:
    """The lifted solver, unless the model has no gap or only the full one passes its check."""
    try:
        lifted = make_solver(model, options)
    except ReductionError as error:
        if any(state.fast for state in model.states):
            raise
        log.info("Using the full formulation. %s", error)
        return make_solver(model, replace(options, formulation="full"))
    if lifted.check is None or lifted.check.passed:
        return lifted
    full = make_solver(model, replace(options, formulation="full"))
    return full if full.check and full.check.passed else lifted
