"""Which acados is used: the bundled one, or the user's own."""

import hashlib
import importlib.util
import os
import platform
from dataclasses import dataclass
from pathlib import Path

from codegen.support.errors import InputError, ToolError
from codegen.support.resources import PACKAGE, Files
from codegen.toolchain.compiler import processor

_HEADERS = ("acados", "acados_c", "blasfeo", "hpipm")
_LICENCES = ("acados", "HPIPM", "BLASFEO", "LGPL-2.1")  # Of the libraries; the last is of qpOASES.
_INTERFACE = "include/acados_c/ocp_nlp_interface.h"


@dataclass(frozen=True)
class Installation:
    root: Path  # Holds include/ and lib/.
    interface: Path  # The package acados_template.
    renderer: Path
    bundled: bool

    @property
    def folder(self) -> str:
        """Where an exported project keeps its copy."""
        return "acados" if self.bundled else "acados_own"

    @property
    def libraries(self) -> list[Path]:
        return sorted(path for path in (self.root / "lib").glob("lib*.so*") if path.is_file())

    def fingerprint(self) -> str:
        digest = hashlib.sha256(os.fsencode(self.root))
        templates = sorted(self.interface.glob("c_templates_tera/*.in.[ch]"))
        for path in (*self.libraries, *sorted(self.interface.glob("*.py")), *templates):
            digest.update(path.read_bytes())
        return digest.hexdigest()

    def interface_version(self) -> str:
        return hashlib.sha256((self.root / _INTERFACE).read_bytes()).hexdigest()

    def files(self) -> Files:
        """The headers, libraries and licences that an exported project needs."""
        headers = [
            path for name in _HEADERS for path in (self.root / "include" / name).rglob("*.h")
        ]
        named = {path.relative_to(self.root).as_posix(): path for path in headers + self.libraries}
        # A wheel carries the licences inside the package; a checkout has them beside it.
        licences = PACKAGE / "_licenses"
        folder = licences if licences.is_dir() else PACKAGE.parent / "licenses"
        named |= {f"licenses/{name}.txt": folder / f"{name}.txt" for name in _LICENCES}
        return {
            f"third_party/{self.folder}/{name}": named[name].read_bytes() for name in sorted(named)
        }


def find_acados(own: Path | None) -> Installation:
    return _bundled() if own is None else _own(own.expanduser().absolute())


def bundled_root() -> Path | None:
    spec = importlib.util.find_spec("_codegen_acados")
    return Path(spec.origin).parent if spec and spec.origin else None


def _bundled() -> Installation:
    root = bundled_root()
    remedy = 'Use the back end "embedded", or name your own acados with --acados.'
    if root is None:
        raise ToolError(
            "The acados back end is missing: there is no acados wheel for this system, only for "
            f"Linux with glibc 2.28 or later on x86-64 and aarch64. {remedy}"
        )
    if platform.machine() == "x86_64" and not {"avx2", "fma"} <= set(processor()[1].split()):
        raise ToolError(f"The bundled acados needs a processor with AVX2 and FMA. {remedy}")
    return Installation(root, root / "acados_template", root / "bin" / "t_renderer", bundled=True)


def _own(root: Path) -> Installation:
    interface = root / "interfaces" / "acados_template" / "acados_template"
    for needed in (root, interface / "acados_ocp.py", root / _INTERFACE, root / "lib/libacados.so"):
        if not os.path.exists(needed):
            raise InputError(
                f"{root} is not a built acados: {needed} is missing. Name the folder of acados 0.5 "
                "or 0.6, after `make install` with shared libraries."
            )
    if (
        not (interface / "acados_ocp_iterate.py").exists()
        or "ocp_nlp_out *out, int stage"
        not in (
            " ".join((root / _INTERFACE).read_text(errors="replace").split())
            .partition("int ocp_nlp_constraints_model_set(")[2]
            .partition(";")[0]
        )
    ):
        raise InputError(f"The acados in {root} is too old. Use 0.5 or 0.6, or drop --acados.")
    renderers = [folder / "bin" / "t_renderer" for folder in (root, bundled_root()) if folder]
    renderer = next((path for path in renderers if os.access(path, os.X_OK)), None)
    if renderer is None:
        raise ToolError(f"acados needs its template renderer; install it as {renderers[0]}.")
    return Installation(root, interface, renderer, bundled=False)
