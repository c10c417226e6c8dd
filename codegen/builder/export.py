"""Built solvers as one relocatable CMake project."""

from pathlib import Path

from codegen.backends.c.sources import project_files
from codegen.backends.c.text import project_name
from codegen.backends.registry import BACKENDS
from codegen.builder.options import Options
from codegen.model.model import Model
from codegen.runtime.solver import Solver
from codegen.toolchain import cache, output


def export(model: Model, solvers: list[Solver], options: Options, folder: Path) -> None:
    project = project_name(model.name)
    around = project_files(project, [], options.portable)
    parts = {}
    for solver in solvers:
        own = {path: data for path, data in solver.artifact.sources.items() if path not in around}
        libraries = BACKENDS[solver.backend].library_files(options.acados)
        parts[f"{solver.formulation}_{solver.backend}"] = own | libraries
    family = f"{model.fingerprint}-{cache.own_fingerprint()}"
    output.publish(
        folder, family, parts, lambda names: project_files(project, names, options.portable)
    )
