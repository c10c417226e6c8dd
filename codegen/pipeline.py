"""problem -> reduce -> transcribe -> emit C -> compile -> check by replay"""

import logging
import os
import threading
import warnings
from dataclasses import asdict, replace
from pathlib import Path

from codegen.backends.c.sources import project_files
from codegen.backends.c.text import project_name
from codegen.backends.ipopt.engine import IpoptEngine
from codegen.compiled import compiled_solver, third_party_files
from codegen.errors import CheckWarning, InputError, ReductionError
from codegen.model import values
from codegen.model.model import Model
from codegen.model.problem import Problem
from codegen.model.validation import check_solvable
from codegen.options import DEFAULT_MANIFOLD, Options
from codegen.reduction.dynamics import full_dynamics, slow_dynamics
from codegen.reduction.manifolds import parse_method
from codegen.reduction.selection import choose_split
from codegen.runtime.interface import Interface, describe
from codegen.runtime.solver import Solver
from codegen.studies.survey import survey
from codegen.toolchain import cache, output
from codegen.transcription.stages import StageProblem
from codegen.transcription.transcribe import transcribe

log = logging.getLogger("codegen")
_ONE_BUILD = threading.Lock()  # CasADi's symbols are not safe in threads.


def build(
    problem: Problem,
    formulation: str | None = None,
    backend: str = "embedded",
    manifold: str | None = None,
    scheme: str = "accurate",
    *,
    intervals: int | None = None,
    out: str | os.PathLike[str] | None = None,
    portable: bool = False,
    acados: str | os.PathLike[str] | None = None,
) -> Solver:
    """Build a solver, or load it from the cache, and warn if it fails its check.

    Without `formulation` and `manifold`, it is "lifted" on "zdp2" where the model can be reduced
    and the result passes, and else "full". `out` also writes the CMake project into that folder.
    `portable` leaves out this processor's own instructions; `acados` names your own acados.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build takes a codegen.Problem, not {problem!r}.")
    model = problem.freeze(intervals)
    options = Options(
        formulation="lifted" if formulation is None else formulation,
        backend=backend,
        manifold=DEFAULT_MANIFOLD if manifold is None else manifold,
        scheme=scheme,
        portable=values.flag(portable, "portable"),
        acados=values.folder(acados, "acados"),
    )
    folder = values.folder(out, "out")
    if folder is not None:
        if backend == "ipopt":
            raise InputError("The ipopt back end has no C to write; drop out, or choose another.")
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


def make_solver(model: Model, options: Options) -> Solver:
    check_solvable(model)
    if options.backend != "ipopt":
        return compiled_solver(model, options, lambda: formulate(model, options))
    stages, interface = formulate(model, options)
    return Solver(interface, IpoptEngine(stages, nested=options.formulation != "lifted"))


def formulate(model: Model, options: Options) -> tuple[StageProblem, Interface]:
    known = survey(model)
    log.info("Transcribing the %s formulation", options.formulation)
    reducing = options.formulation != "full"
    if reducing:
        split = choose_split(model, known.path)
        dynamics = slow_dynamics(model, split, parse_method(options.manifold), known.path)
    else:
        dynamics = full_dynamics(model)
    nested, paper = options.formulation == "reduced", options.scheme == "paper"
    stages = transcribe(dynamics, known, nested=nested, paper=paper)
    named = {key: asdict(options)[key] for key in ("formulation", "backend", "scheme")}
    return stages, describe(stages, known, **named, manifold=options.manifold if reducing else None)


def export(model: Model, solvers: list[Solver], options: Options, folder: Path) -> None:
    """Write the solvers as one relocatable CMake project."""
    project = project_name(model.name)
    around = project_files(project, [], options.portable)
    parts = {}
    for solver in solvers:
        own = {path: data for path, data in solver.artifact.sources.items() if path not in around}
        libraries = third_party_files(replace(options, backend=solver.backend))
        parts[f"{solver.formulation}_{solver.backend}"] = own | libraries
    family = f"{model.fingerprint}-{cache.own_fingerprint()}"
    output.publish(
        folder, family, parts, lambda names: project_files(project, names, options.portable)
    )
