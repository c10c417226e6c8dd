"""The cached part of a build: emit C, compile it and check it."""

import logging
import shutil
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from codegen.backends.acados.backend import acados_backend
from codegen.backends.acados.installation import Installation, find_acados
from codegen.backends.acados.settings import LADDER, settings_file
from codegen.backends.c.sources import SolverName, project_files, solver_files
from codegen.backends.c.text import project_name
from codegen.backends.embedded import EMBEDDED
from codegen.errors import ReductionError
from codegen.model.model import Model
from codegen.options import Options
from codegen.resources import Files
from codegen.runtime.artifact import Artifact, compile_artifact
from codegen.runtime.interface import Interface
from codegen.runtime.solver import Check, Solver
from codegen.studies.check import check_solver
from codegen.studies.perturbation import Trouble, measure_trouble
from codegen.toolchain import cache
from codegen.toolchain.compiler import Compiler, find_compiler, processor
from codegen.transcription.stages import StageProblem

log = logging.getLogger("codegen")

Formulate = Callable[[], tuple[StageProblem, Interface]]


def compiled_solver(model: Model, options: Options, formulate: Formulate) -> Solver:
    compiler = find_compiler()
    acados = _acados(options)
    chosen = (replace(options, acados=None), acados and acados.fingerprint())
    entry = cache.entry(model.fingerprint, chosen, compiler, processor())
    record = cache.read(entry)
    if record is None:
        with cache.workshop() as workshop:
            try:
                folder, record = _build(model, options, formulate, compiler, workshop)
            except ReductionError as refusal:  # Finding that out is slow too.
                folder, record = workshop / "refused", {"refused": str(refusal)}
            cache.commit(folder, entry, record)
    if "refused" in record:
        raise ReductionError(record["refused"])
    artifact = Artifact(folder=entry, **record["artifact"])
    return Solver(Interface(**record["interface"]), artifact, Check(**record["check"]))


def third_party_files(options: Options) -> Files:
    """What an exported project needs besides the solver's own sources."""
    acados = _acados(options)
    return acados.files() if acados else {}


def _acados(options: Options) -> Installation | None:
    return find_acados(options.acados) if options.backend == "acados" else None


def _build(
    model: Model, options: Options, formulate: Formulate, compiler: Compiler, workshop: Path
) -> tuple[Path, dict[str, Any]]:
    stages, interface = formulate()
    name = SolverName(project_name(model.name), options.formulation, options.backend)
    log.info("Generating C for %s", name.prefix)
    acados = _acados(options)
    backend = acados_backend(stages, name, acados, workshop) if acados else EMBEDDED
    sources = solver_files(stages, name, backend)
    sources |= project_files(name.project, [name.folder], options.portable)
    defined = [f"-DCODEGEN_ACADOS_DIR={acados.root}"] if acados else []

    def compile_with(files: Files) -> Artifact:
        log.info("Compiling %s", name.prefix)
        folder = workshop / "solver"
        return compile_artifact(folder, files, name.prefix, backend.start, compiler, *defined)

    artifact = compile_with(sources)
    if acados:
        changes = [{f"{name.folder}/settings.c": settings_file(rung, stages)} for rung in LADDER]
        artifact = _climb(artifact, interface, changes[1:], compile_with)
    log.info("Checking %s on the full model", name.prefix)
    check = check_solver(model, Solver(interface, artifact))
    described = {key: value for key, value in asdict(artifact).items() if key != "folder"}
    return artifact.folder, {
        "interface": asdict(interface),
        "artifact": described,
        "check": asdict(check),
    }


def _climb(
    first: Artifact,
    interface: Interface,
    changes: list[Files],
    compile_with: Callable[[Files], Artifact],
) -> Artifact:
    """The first variant that solves its trial cases readily, or else the best one."""
    tried: list[tuple[Trouble, Artifact]] = []
    for rung, change in enumerate([{}, *changes]):
        built = compile_with(change) if change else first
        # A path that is loaded once stays that library, so each variant gets a folder of its own.
        folder = shutil.copytree(built.folder, built.folder.with_name(f"rung-{rung}"))
        artifact = replace(built, folder=folder)
        trouble = measure_trouble(Solver(interface, artifact))
        if trouble.negligible:
            return artifact
        tried.append((trouble, artifact))
    return min(tried, key=lambda pair: pair[0])[1]
