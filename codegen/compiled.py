"""The cached part of a build: emit C, compile it and check it."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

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
from codegen.toolchain import cache
from codegen.toolchain.compiler import Compiler, find_compiler, processor
from codegen.transcription.stages import StageProblem

log = logging.getLogger("codegen")

Formulate = Callable[[], tuple[StageProblem, Interface]]


def compiled_solver(model: Model, options: Options, formulate: Formulate) -> Solver:
    compiler = find_compiler()
    entry = cache.entry(model.fingerprint, options, compiler, processor())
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
    return {}


def _build(
    model: Model, options: Options, formulate: Formulate, compiler: Compiler, workshop: Path
) -> tuple[Path, dict[str, Any]]:
    stages, interface = formulate()
    name = SolverName(project_name(model.name), options.formulation, options.backend)
    log.info("Generating C for %s", name.prefix)
    sources = solver_files(stages, name, EMBEDDED)
    sources |= project_files(name.project, [name.folder], options.portable)
    log.info("Compiling %s", name.prefix)
    artifact = compile_artifact(workshop / "solver", sources, name.prefix, EMBEDDED.start, compiler)
    log.info("Checking %s on the full model", name.prefix)
    check = check_solver(model, Solver(interface, artifact))
    described = {key: value for key, value in asdict(artifact).items() if key != "folder"}
    return artifact.folder, {
        "interface": asdict(interface),
        "artifact": described,
        "check": asdict(check),
    }
