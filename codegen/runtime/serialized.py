"""A compiled solver packed up for another process, which may share no files with this one."""

import contextlib
import ctypes
import hashlib
import pickle
import platform
import threading
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from codegen.backends.registry import BACKENDS
from codegen.runtime.artifact import Artifact, compile_artifact
from codegen.support.errors import CodegenError, ToolError
from codegen.support.resources import TEMPLATES
from codegen.toolchain import cache
from codegen.toolchain.compiler import find_compiler, processor

_unpacking = threading.Lock()  # The threads of a worker compile once between them.


@dataclass(frozen=True)
class SerializedArtifact:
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
            held = cache.hold(entry)
            if held is None:
                with cache.staging() as staging:
                    artifact = self._restore(staging)
                    held = cache.commit(artifact.folder, entry, artifact.record())
        return Artifact(folder=entry, held=held, **held.record)

    def _restore(self, staging: Path) -> Artifact:
        copied = Artifact(folder=staging / "copied", **self.described)
        cache.write_files(copied.folder, pickle.loads(zlib.decompress(self.files)))
        if self.machine == _machine():
            with contextlib.suppress(OSError):  # Libraries that it links may lie elsewhere here.
                ctypes.CDLL(str(copied.module))
                for program in copied.programs:
                    program.chmod(0o755)
                return copied
        defined = _library_options(copied)
        folder, compiler = staging / "compiled", find_compiler()
        compiled = compile_artifact(
            folder, copied.sources, copied.prefix, copied.start, compiler, *defined
        )
        return replace(compiled, home=copied.home, library=copied.library)


def _library_options(built: Artifact) -> tuple[str, ...]:
    """The sources fit only the library that they were generated for."""
    backend = BACKENDS.get(built.prefix.rpartition("_")[2])
    if backend is None:  # An estimator links no library.
        return ()
    if not built.home:
        return backend.cmake_options(None)
    try:
        if backend.library_interface(Path(built.home)) == built.library:
            return backend.cmake_options(Path(built.home))
        lack = "has another version there."
    except CodegenError as error:
        lack = f"lacks it: {str(error).partition('. Name ')[0].removesuffix('.')}."
    raise ToolError(
        f"This solver was built on your own {backend.name} in {built.home}, and this machine "
        f"({platform.node()}) {lack} Install the same version in that folder, or build the solver "
        f"on the bundled {backend.name}."
    )


def serialize(source: Artifact) -> SerializedArtifact:
    try:
        programs = (source.module, *source.programs)
        files = {path.name: path.read_bytes() for path in programs}
        files |= {f"source/{path}": data for path, data in source.sources.items()}
    except OSError:
        raise ToolError(f"The files in {source.folder} are gone; build the solver again.") from None
    packed = zlib.compress(pickle.dumps(files))
    return SerializedArtifact(source.record(), _machine(), _api(), packed)


def _machine() -> tuple[str, ...]:
    return platform.system(), platform.machine(), *processor()


def _api() -> str:
    headers = sorted(TEMPLATES.glob("*/public.h.j2"))
    return hashlib.sha256(b"".join(header.read_bytes() for header in headers)).hexdigest()
