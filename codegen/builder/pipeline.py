"""The stages of a build, in a row.

    reference solve   Model -> Reference          an optimum of the full model, and its sizes
    reduce            Model -> Dynamics           the slow system and its manifold equation
    transcribe        Dynamics -> StageProblem    scaled and discretised
    emit              StageProblem -> Sources     by the back end
    compile           Sources -> Artifact         a loadable module and a native benchmark
    check             Solver -> Check             its controls on the full model

The cache lies around all this, in `cached`.
"""

import logging
from pathlib import Path

from codegen.backends.c.sources import project_files
from codegen.backends.c.text import project_name
from codegen.backends.protocol import CORRECTOR_BACKEND, Order, SolverName, Sources
from codegen.backends.registry import BACKENDS
from codegen.builder.check import check_solver
from codegen.builder.estimate import ReplayEstimate
from codegen.builder.options import Options
from codegen.builder.reduction import reduce
from codegen.builder.reference import solve_reference
from codegen.builder.tuning import best_variant
from codegen.model.model import Model
from codegen.runtime.artifact import Artifact, compile_artifact
from codegen.runtime.interface import Interface, describe
from codegen.runtime.solver import Solver
from codegen.support.resources import Files
from codegen.toolchain.compiler import find_compiler
from codegen.transcription.stages import StageProblem
from codegen.transcription.transcribe import transcribe

log = logging.getLogger("codegen")


def run_stages(model: Model, options: Options, folder: Path) -> Solver:
    """A compiled solver is left in `folder`. One that runs in this process needs no check."""
    stages, interface = formulate(model, options)
    name = SolverName(project_name(model.name), options.formulation, options.backend)
    log.info("Generating %s", name.prefix)
    order = Order(
        stages,
        corrector(stages, options),
        name,
        options.accuracy,
        options.acados,
        folder,
        ReplayEstimate(model, interface),
    )
    emitted = BACKENDS[options.backend].emit(order)
    if not isinstance(emitted, Sources):
        return Solver(interface, emitted)
    solver = Solver(interface, compile_sources(emitted, name, interface, options, folder))
    log.info("Checking %s on the full model", name.prefix)
    solver.check = check_solver(model, solver)
    return solver


def formulate(model: Model, options: Options) -> tuple[StageProblem, Interface]:
    """The first three stages, which all back ends share."""
    reference = solve_reference(model)
    dynamics = reduce(model, reference.path, options)
    log.info("Transcribing the %s formulation", options.formulation)
    nested, paper = options.formulation == "reduced", options.scheme == "paper"
    uniform = BACKENDS[options.backend].uniform_steps
    stages = transcribe(dynamics, reference, nested=nested, paper=paper, uniform=uniform)
    return stages, describe(stages, reference, **options.described())


def corrector(stages: StageProblem, options: Options) -> StageProblem:
    """The formulation that judges and corrects the solutions of `stages`."""
    own = options.backend == CORRECTOR_BACKEND or not BACKENDS[options.backend].writes_c
    if own and stages.discretization.tableau.implicit and not stages.discretization.paper:
        return stages
    reference = solve_reference(stages.model)
    dynamics = reduce(stages.model, reference.path, Options(formulation="full"))
    return transcribe(dynamics, reference, implicit=True)


def compile_sources(
    sources: Sources, name: SolverName, interface: Interface, options: Options, folder: Path
) -> Artifact:
    compiler, defined = find_compiler(), BACKENDS[name.backend].cmake_options(options.acados)

    def compile_with(files: Files) -> Artifact:
        log.info("Compiling %s", name.prefix)
        target = folder / "solver"
        return compile_artifact(target, files, name.prefix, sources.start, compiler, *defined)

    first = compile_with(
        sources.files | project_files(name.project, [name.folder], options.portable)
    )
    return best_variant(first, interface, sources.variants, compile_with)
