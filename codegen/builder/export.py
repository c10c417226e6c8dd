"""Built solvers as one relocatable CMake project."""

from pathlib import Path

from codegen.backends.c.sources import project_files
from codegen.backends.c.text import project_name
from codegen.backends.registry import BACKENDS
from codegen.builder.options import Options
from codegen.model.model import Model
from codegen.runtime.artifact import Artifact
from codegen.runtime.solver import Solver
from codegen.support.resources import Files
from codegen.toolchain import cache, output

_AROUND = ("CMakeLists.txt", "README.md")  # The project's own files, which list its parts.


def own_files(artifact: Artifact) -> Files:
    return {path: data for path, data in artifact.sources.items() if path not in _AROUND}


def export(
    model: Model,
    solvers: list[Solver],
    options: Options,
    folder: Path,
    further: dict[str, Files] | None = None,
) -> None:
    """`further` parts are named by their folders."""
    project, parts = project_name(model.name), dict(further or {})
    for solver in solvers:
        libraries = BACKENDS[solver.backend].library_files(options.acados)
        parts[f"{solver.formulation}_{solver.backend}"] = own_files(solver.artifact) | libraries
    family = f"{model.fingerprint}-{cache.own_fingerprint()}"
    output.publish(
        folder, family, parts, lambda names: project_files(project, names, options.portable)
    )
