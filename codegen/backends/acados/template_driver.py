"""Runs acados_template, as a program of its own: it prints, changes directory and trusts a shell.

The working folder holds the files of `description`, and receives the C in ocp/. The arguments are
the folder of acados_template and the renderer. `make_ocp` also serves `to_acados`.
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
from collections.abc import Mapping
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
    """Renders only the solver itself, with no shell and no download. It is rendered a second time
    as SQP_RTI, which acados fixes when it generates the code."""
    home = Path.cwd()

    def run(template: str, description: Path, target: Path) -> None:
        alone = home / "templates" / template
        alone.mkdir(parents=True, exist_ok=True)
        text = (folder / "c_templates_tera" / template).read_text(encoding="utf-8")
        plain = _BRACKETED.sub(r"\1\2 and \4 or \3 and \4 %}", text)
        (alone / template).write_text(plain, encoding="utf-8")
        target.parent.mkdir(exist_ok=True)
        paths = [os.path.relpath(path, alone) for path in (description, target)]
        subprocess.run([renderer, "./*", template, *paths], cwd=alone, check=True)

    def render(template: str, name: str, target: str, description: str, **_: Any) -> None:
        if template in _NEEDED:
            run(template, Path(description), Path(target, name))
        if template in _NEEDED[:2]:
            described, own = json.loads(Path(description).read_text()), Path(name).stem
            described["solver_options"]["nlp_solver_type"] = "SQP_RTI"
            (home / "rti.json").write_text(json.dumps(described))
            second = Path(target, name.replace(".", "_rti."))
            run(template, home / "rti.json", second)
            prefix = described["model"]["name"]
            text = second.read_text().replace(f"{prefix}_acados_", f"{prefix}_rti_acados_")
            second.write_text(text.replace(f"{own}.h", f"{own}_rti.h"))

    for name, module in list(sys.modules.items()):
        if name.startswith("acados_template") and hasattr(module, "render_template"):
            module.render_template = render  # type: ignore[attr-defined]


def make_ocp(package: Any, files: Mapping[str, bytes]) -> Any:
    """The AcadosOcp of any version of acados_template."""
    job, ocp = json.loads(files["fields.json"]), package.AcadosOcp()
    function = ca.Function.deserialize(files["model.casadi"].decode())
    symbols, names = function.sx_in(), function.name_in() + function.name_out()
    model = dict(zip(names, symbols + function.call(symbols, True, False), strict=True))
    limits = job["constraints"]
    if hasattr(ocp.model, "con_h_expr_0") and "lh" in limits:  # Later versions treat node 0 apart.
        model["con_h_expr_0"] = model["con_h_expr"]
        for name, far in (("lh", -job["far"]), ("uh", job["far"])):
            limits[f"{name}_0"] = np.array(limits[name])
            limits[f"{name}_0"][job["idle_at_start"]] = far
    infinite = getattr(package, "ACADOS_INFTY", job["far"])
    for name, values in limits.items():
        far = (np.abs(values) == job["far"]) & (name[0] in "lu")
        limits[name] = np.where(far, np.sign(values) * infinite, values) if far.any() else values

    job["model"] = {name: value for name, value in model.items() if value.numel()}
    for member in ("model", "cost", "constraints", "solver_options"):
        for name, value in job[member].items():
            setattr(
                getattr(ocp, member), name, np.array(value) if isinstance(value, list) else value
            )
    ocp.parameter_values, ocp.model.name = np.array(job["parameter_values"]), job["name"]
    if hasattr(type(ocp), "name"):  # Else later versions make up a name.
        ocp.name = job["name"]
    if hasattr(ocp.solver_options, "N_horizon"):
        ocp.solver_options.N_horizon = job["intervals"]
    else:
        ocp.dims.N = job["intervals"]
    return ocp


def main(interface: str, renderer: str) -> None:
    package = load_package(Path(interface))
    replace_rendering(Path(interface), renderer)
    ocp = make_ocp(package, {path.name: path.read_bytes() for path in Path().iterdir()})
    getattr(ocp, "code_gen_options", ocp).code_export_directory = str(Path("ocp").absolute())
    generate = package.AcadosOcpSolver.generate
    generate(ocp, *["ocp.json"] * ("json_file" in inspect.signature(generate).parameters))


if __name__ == "__main__":
    main(*sys.argv[1:])
