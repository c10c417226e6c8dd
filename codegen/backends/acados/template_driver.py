"""Runs acados_template, as a program of its own: it prints, changes directory and trusts a shell.

The working folder holds job.json and ocp.casadi, and receives the C in ocp/.
"""

import codecs
import importlib.util
import inspect
import json
import os
import re
import subprocess
import sys
import types
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

_NEEDED = (
    "acados_solver.in.c",
    "acados_solver.in.h",
    "model.in.h",
    "cost.in.h",
    "constraints.in.h",
)
# The bundled renderer does not know brackets in a condition: "if (a or b) and c".
_BRACKETED = re.compile(r"(\{%-? if )\(([^()\n]+) or ([^()\n]+)\) and ([^()\n]+?) %\}")


def load_package(folder: Path) -> Any:
    """By its path, so that no other acados_template is taken in its place."""
    # Some versions need two small packages, which only add warnings and support Python 2.
    if importlib.util.find_spec("deprecated") is None:
        sphinx: Any = types.ModuleType("deprecated.sphinx")
        sphinx.deprecated = lambda **_: lambda function: function
        sys.modules |= {"deprecated": types.ModuleType("deprecated"), sphinx.__name__: sphinx}
    codecs.register(lambda name: codecs.lookup("utf-8") if name == "future_fstrings" else None)
    spec = importlib.util.spec_from_file_location("acados_template", folder / "__init__.py")
    assert spec and spec.loader
    package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return package


def replace_rendering(folder: Path, renderer: str) -> None:
    """Renders only the solver itself, with no shell and no download."""
    home = Path.cwd()

    def render(template: str, name: str, target: str, description: str, **_: Any) -> None:
        if template not in _NEEDED:
            return
        alone = home / "templates" / template
        alone.mkdir(parents=True)
        text = (folder / "c_templates_tera" / template).read_text(encoding="utf-8")
        plain = _BRACKETED.sub(r"\1\2 and \4 or \3 and \4 %}", text)
        (alone / template).write_text(plain, encoding="utf-8")
        Path(target).mkdir(exist_ok=True)
        paths = [os.path.relpath(path, alone) for path in (description, Path(target) / name)]
        subprocess.run([renderer, "./*", template, *paths], cwd=alone, check=True)

    for name, module in list(sys.modules.items()):
        if name.startswith("acados_template") and hasattr(module, "render_template"):
            module.render_template = render  # type: ignore[attr-defined]


def describe(ocp: Any, job: dict[str, Any], function: ca.Function) -> None:
    model, limits, options = ocp.model, ocp.constraints, ocp.solver_options
    symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
    names = function.name_in() + function.name_out()
    named = dict(zip(names, symbols + function.call(symbols, True, False), strict=True))
    if hasattr(model, "con_h_expr_0"):  # Later versions treat the first node apart.
        named["con_h_expr_0"] = named["con_h_expr"]
    for name, value in named.items():
        if value.numel() or name == "u":
            setattr(model, name, value)
    model.name = job["name"]
    if hasattr(type(ocp), "name"):  # Else later versions make up a name.
        ocp.name = job["name"]
    ocp.parameter_values = np.zeros(named["p"].numel())
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"

    # Only the shape of the limits counts here: their values reach the QP at run time.
    sizes = {name: len(indices) for name, indices in job["boxes"].items()}
    sizes |= {f"h{name[10:]}": named[name].numel() for name in named if name[:5] == "con_h"}
    for name, size in sizes.items():
        if size:
            setattr(limits, f"l{name}", np.zeros(size))
            setattr(limits, f"u{name}", np.ones(size))
    for name, indices in (job["boxes"] | {"bxe_0": job["given"]}).items():
        if indices:
            setattr(limits, f"idx{name}", np.array(indices))

    if hasattr(options, "N_horizon"):
        options.N_horizon = job["intervals"]
    else:
        ocp.dims.N = job["intervals"]
    options.tf = float(job["intervals"])
    options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "EXACT"
    options.qp_solver, options.hpipm_mode = "PARTIAL_CONDENSING_HPIPM", "SPEED"
    # The square-root recursions need each stage to be convex, not only the whole problem.
    options.qp_solver_ric_alg = options.qp_solver_cond_ric_alg = 0
    options.integrator_type = "IRK" if job["radau"] else "DISCRETE"
    if job["radau"]:
        options.collocation_type = "GAUSS_RADAU_IIA"
        options.sim_method_num_stages, options.sim_method_num_steps = job["radau"]


def main() -> None:
    job = json.loads(Path("job.json").read_text())
    package = load_package(Path(job["interface"]))
    replace_rendering(Path(job["interface"]), job["renderer"])
    ocp = package.AcadosOcp()
    describe(ocp, job, ca.Function.load("ocp.casadi"))
    getattr(ocp, "code_gen_options", ocp).code_export_directory = str(Path("ocp").absolute())
    generate = package.AcadosOcpSolver.generate
    generate(ocp, *["ocp.json"] * ("json_file" in inspect.signature(generate).parameters))


if __name__ == "__main__":
    main()
