"""Build hook: puts the C templates, the licences and a private copy of acados into the wheel."""

import importlib.util
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# CasADi and a user's own acados bring libraries of the same names. The loader takes one library
# per name, so ours get names of their own.
LIBRARIES = {
    "libacados.so": "libcodegen_acados.so",
    "libhpipm.so": "libcodegen_hpipm.so",
    "libblasfeo.so": "libcodegen_blasfeo.so",
    "libqpOASES_e.so.3.1": "libcodegen_qpOASES_e.so",
}


def _copy_acados(source: Path, target: Path) -> None:
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(source / "acados_template", target / "acados_template", ignore=skipped)
    for folder in ("include", "bin"):
        shutil.copytree(source / "install" / folder, target / folder)
    (target / "__init__.py").touch()
    (target / "lib").mkdir()
    for old, new in LIBRARIES.items():
        library = shutil.copy(source / "install" / "lib" / old, target / "lib" / new)
        edits = [["--replace-needed", *names] for names in LIBRARIES.items()]
        for edit in [*edits, ["--set-soname", new], ["--set-rpath", "$ORIGIN"]]:
            subprocess.run(["patchelf", *edit, str(library)], check=True)


class BundleHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.staging = tempfile.TemporaryDirectory()
        if version != "editable":
            build_data["force_include"]["templates"] = "codegen/_templates"
            build_data["force_include"]["licenses"] = "codegen/_licenses"  # For exported projects.
        spec = importlib.util.find_spec("acados")
        if spec is None or spec.origin is None:
            return  # No acados wheel for this platform; that back end says so when asked for.
        target = Path(self.staging.name) / "acados"
        _copy_acados(Path(spec.origin).parent, target)
        build_data["force_include"][str(target)] = "_codegen_acados"
        build_data["pure_python"] = False
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{platform}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.staging.cleanup()
