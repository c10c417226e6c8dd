"""A solver packed up for another process, which may share no files with this one."""

import contextlib
import ctypes
import hashlib
import pickle
import platform
import threading
import zlib
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import casadi as ca

from codegen.backends.acados.installation import find_acados
from codegen.backends.ipopt.engine import ONE_AT_A_TIME, IpoptEngine
from codegen.errors import ToolError
from codegen.resources import TEMPLATES
from codegen.runtime.artifact import Artifact, compile_artifact
from codegen.toolchain import cache
from codegen.toolchain.compiler import find_compiler, processor

_unpacking = threading.Lock()  # The threads of a worker compile once between them.


@dataclass(frozen=True)
class CompiledParcel:
    """The programs, for a machine of the same kind, and the sources for any other."""

    described: dict[str, Any]
    machine: tuple[str, ...]
    api: str
    files: bytes

    def unpack(self) -> Artifact:
        if self.api != _api():
            raise ToolError(
                "This solver was pickled by another version of sim-codegen. Install the same "
                "version on both sides, or build the solver again."
            )
        entry = cache.entry(hashlib.sha256(self.files).hexdigest(), _machine())
        with _unpacking:
            record = cache.read(entry)
            if record is None:
                with cache.workshop() as workshop:
                    artifact = self._restore(workshop)
                    record = _described(artifact)
                    cache.commit(artifact.folder, entry, record)
        return Artifact(folder=entry, **record)

    def _restore(self, workshop: Path) -> Artifact:
        copied = Artifact(folder=workshop / "copied", **self.described)
        cache.write_files(copied.folder, pickle.loads(zlib.decompress(self.files)))
        if self.machine == _machine():
            with contextlib.suppress(OSError):  # Libraries that it links may lie elsewhere here.
                ctypes.CDLL(str(copied.module))
                (copied.folder / f"{copied.prefix}_bench").chmod(0o755)
                return copied
        acados = copied.prefix.endswith("_acados")
        defined = [f"-DCODEGEN_ACADOS_DIR={find_acados(None).root}"] if acados else []
        folder, compiler = workshop / "compiled", find_compiler()
        return compile_artifact(
            folder, copied.sources, copied.prefix, copied.start, compiler, *defined
        )


@dataclass(frozen=True)
class IpoptParcel:
    stages: bytes
    nested: bool

    def unpack(self) -> IpoptEngine:
        return _ipopt_engine(self).fresh()


@lru_cache(maxsize=4)  # A worker gets the same parcel with every chunk of a sweep.
def _ipopt_engine(parcel: IpoptParcel) -> IpoptEngine:
    with ONE_AT_A_TIME, ca.global_unpickle_context():
        return IpoptEngine(pickle.loads(parcel.stages), parcel.nested)


Parcel = CompiledParcel | IpoptParcel


def pack(source: Artifact | IpoptEngine) -> Parcel:
    if isinstance(source, IpoptEngine):
        with ONE_AT_A_TIME, ca.global_pickle_context():  # Expressions keep sharing their symbols.
            return IpoptParcel(pickle.dumps(source.stages), source.nested)
    try:
        programs = (source.module, source.folder / f"{source.prefix}_bench")
        files = {path.name: path.read_bytes() for path in programs}
        files |= {f"source/{path}": data for path, data in source.sources.items()}
    except OSError:
        raise ToolError(f"The files in {source.folder} are gone; build the solver again.") from None
    packed = zlib.compress(pickle.dumps(files))
    return CompiledParcel(_described(source), _machine(), _api(), packed)


def _described(artifact: Artifact) -> dict[str, Any]:
    return {key: value for key, value in asdict(artifact).items() if key != "folder"}


def _machine() -> tuple[str, ...]:
    return platform.system(), platform.machine(), *processor()


def _api() -> str:
    return hashlib.sha256((TEMPLATES / "solver" / "public.h.j2").read_bytes()).hexdigest()
