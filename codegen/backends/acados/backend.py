"""The files that the acados back end adds to a solver."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

from codegen.backends.acados.installation import Installation
from codegen.backends.acados.ocp import Ocp
from codegen.backends.acados.settings import LADDER, settings_file
from codegen.backends.c.sources import Backend, SolverName, render
from codegen.errors import ToolError
from codegen.resources import Files
from codegen.toolchain.cache import read_files
from codegen.transcription.stages import StageProblem

_SOURCES = ("hand_over.c", "rescue.c", "quadratic_program.c", "sqp.c", "strategy.c")
_RENDERED = ("CMakeLists.txt", "ocp.h")


def acados_backend(
    stages: StageProblem, name: SolverName, acados: Installation, workshop: Path
) -> Backend:
    """With the first settings of the ladder. `workshop` is a folder for temporary files."""
    ocp = Ocp(stages)
    files = _generate(ocp, f"{name.prefix}_ocp", acados, workshop / "acados_template")
    context = {
        "name": name,
        "p": name.prefix,
        "ocp": ocp,
        "acados": acados,
        "platform": platform,
        "generated": [path for path in files if path.endswith(".c")],
    }
    files |= {file: render(f"acados/{file}", **context) for file in _RENDERED}
    files["settings.c"] = settings_file(LADDER[0], stages)
    return Backend(_SOURCES, files, start="a constant guess of the controls")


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
