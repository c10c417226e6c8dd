"""The files of one solver, and of the CMake project around any number of them."""

import hashlib
from functools import cache
from typing import Any

import jinja2
import numpy as np

from codegen.backends.c import tables, text
from codegen.backends.c.derivatives import stage_functions
from codegen.backends.c.layout import choose_layout
from codegen.backends.c.memory import workspace_bytes
from codegen.backends.exchange import STATUS_TEXT
from codegen.backends.protocol import SolverName
from codegen.model.model import names
from codegen.support.resources import TEMPLATES, Files
from codegen.transcription.stages import StageProblem

_SOLVER_FILES = (
    "CMakeLists.txt",
    "solver.c",
    "problem.h",
    "example.c",
    "control_loop.c",
    "bench.c",
)

# What a formulation includes from templates/runtime/, in this order.
_RUNTIME = (
    *("solver.h", "linear_algebra.h", "linear_algebra.c", "mesh.c", "point.c", "terms.c"),
    *("chain_rule.c", "integrator", "interval.c", "matrices.c", "constraints.c", "residuals.c"),
    *("iterate.c", "start.c", "shift.c", "report.c", "trace.c", "backend_interface.h"),
)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        c_string=text.string, c_number=text.number, c_constants=text.constants
    )
    return environment


def render(template: str, **context: Any) -> bytes:
    return _environment().get_template(f"{template}.j2").render(context).encode()


def solver_files(stages: StageProblem, name: SolverName, further: Files | None = None) -> Files:
    """`further` files go into the solver's own folder, and replace those of the same name."""
    model = stages.model
    formulation, sizes = _formulation(stages, name.backend)
    bounded = names(model.bounds)
    uniform = np.array_equal(model.grid, np.linspace(0, 1, model.intervals + 1))
    outputs = [*names((*model.algebraics, *model.free)), *(label for label, _ in model.outputs)]
    context = {
        "name": name,
        "p": name.prefix,
        "P": name.prefix.upper(),
        "model": model,
        "stages": stages,
        "sizes": tables.model_sizes(model),
        "workspace_bytes": workspace_bytes(tables.model_sizes(model), [sizes]),
        "statuses": STATUS_TEXT,
        "magic": hashlib.sha256(name.prefix.encode()).hexdigest()[:16],
        "grid": None if uniform else model.grid,
        "parameter_values": [value for item in model.parameters for value in item.values],
        "parameter_starts": np.cumsum([0, *(len(item.values) for item in model.parameters)]),
        "previous": [np.nan if item.previous is None else item.previous for item in model.controls],
        "control_limits": [bounded.index(n) if n in bounded else -1 for n in names(model.controls)],
        "families": {
            "STATE": names(model.states),
            "CONTROL": names(model.controls),
            "PARAMETER": names(model.parameters),
            "OUTPUT": outputs,
            "LIMIT": names(model.limits),
        },
    }
    files = {file: render(f"solver/{file}", **context) for file in _SOLVER_FILES}
    files[f"include/{name.prefix}.h"] = render("solver/public.h", **context)
    own = {
        f"{name.folder}/{path}": data
        for path, data in (files | formulation | (further or {})).items()
    }
    return own | _plain_c("runtime") | _plain_c(name.backend)


def _formulation(stages: StageProblem, backend: str) -> tuple[Files, dict[str, int]]:
    """Its files and its sizes."""
    functions, tableau = stage_functions(stages), stages.discretization.tableau
    layout = choose_layout(stages, functions)
    sizes = tables.sizes(stages, functions, layout)
    integrator = "radau.c" if tableau.implicit else "explicit.c"
    context = {
        "title": f"formulation that the {backend} back end solves",
        "backend": backend,
        "stages": stages,
        "functions": functions,
        "layout": layout,
        "sizes": sizes,
        "rows": tables.rows(stages),
        "radau_inverse": np.linalg.inv(tableau.a) if tableau.implicit else None,
        "runtime": [integrator if file == "integrator" else file for file in _RUNTIME],
        "tables_file": "tables.h",
        "kernels_file": "kernels.c",
    }
    names = ("formulation.c", "tables.h", "kernels.c")
    return {file: render(f"solver/{file}", **context) for file in names}, sizes


def project_files(project: str, folders: list[str], portable: bool) -> Files:
    context = {"project": project, "folders": sorted(folders), "portable": portable}
    return {file: render(f"project/{file}", **context) for file in ("CMakeLists.txt", "README.md")}


def _plain_c(folder: str) -> Files:
    paths = sorted((TEMPLATES / folder).glob("*.[ch]"))
    return {f"{folder}/{path.name}": path.read_bytes() for path in paths}
