"""The files that the acados back end adds to a solver."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

from codegen.backends.acados.installation import Installation, find_acados
from codegen.backends.acados.ocp import Ocp
from codegen.backends.acados.settings import LADDER, settings_file
from codegen.backends.c.sources import solver_files
from codegen.backends.c.templates import render
from codegen.backends.protocol import Backend, Order, Sources
from codegen.support.errors import ToolError
from codegen.support.resources import Files
from codegen.toolchain.cache import read_files

_RENDERED = ("CMakeLists.txt", "ocp.h")


class Acados(Backend):
    name = "acados"
    uniform_steps = True

    def emit(self, order: Order) -> Sources:
        stages, name = order.stages, order.name
        ocp, acados = Ocp(stages), find_acados(order.home)
        own = _generate(ocp, f"{name.prefix}_ocp", acados, order.scratch / "acados_template")
        context = {
            "name": name,
            "p": name.prefix,
            "ocp": ocp,
            "acados": acados,
            "platform": platform,
            "generated": [path for path in own if path.endswith(".c")],
        }
        own |= {file: render(f"acados/{file}", **context) for file in _RENDERED}
        first, *others = (
            {f"{name.folder}/settings.c": settings_file(rung, stages)} for rung in LADDER
        )
        files = solver_files(order, own) | first
        return Sources(files, start="a constant guess of the controls", variants=others)

    def library_fingerprint(self, home: Path | None) -> str:
        return find_acados(home).fingerprint()

    def library_files(self, home: Path | None) -> Files:
        return find_acados(home).files()

    def cmake_options(self, home: Path | None) -> tuple[str, ...]:
        return (f"-DCODEGEN_ACADOS_DIR={find_acados(home).root}",)


def _generate(ocp: Ocp, name: str, acados: Installation, folder: Path) -> Files:
    folder.mkdir()
    job = {"name": name, "interface": str(acados.interface), "renderer": str(acados.renderer)}
    (folder / "job.json").write_text(json.dumps(job | ocp.layout()))
    ocp.function().save(str(folder / "ocp.casadi"))
    places = {
        "ACADOS_SOURCE_DIR": str(acados.root),
        "ACADOS_PYTHON_INTERFACE_PATH": str(acados.interface),
        "TERA_PATH": str(acados.renderer),
    }
    done = subprocess.run(
        [sys.executable, "-P", "-B", str(Path(__file__).with_name("template_driver.py"))],
        cwd=folder,
        env=os.environ | places | {"PYTHONWARNINGS": "ignore", "MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        cause = (done.stderr.strip() or "it was stopped").splitlines()[-1][:300]
        raise ToolError(
            f"The acados in {acados.root} could not generate this solver: {cause}\n"
            'Check that installation, or use the back end "embedded".'
        )
    generated = read_files(folder / "ocp")
    return {f"ocp/{path}": data for path, data in generated.items() if path[-2:] in (".c", ".h")}
