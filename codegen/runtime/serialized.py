"""A compiled solver packed up for another process, which may share no files with this one."""

import contextlib
import ctypes
import hashlib
import pickle
import platform
import threading
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from codegen.backends.registry import BACKENDS
from codegen.runtime.artifact import Artifact, compile_artifact
from codegen.support.errors import ToolError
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
            record = cache.read(entry)
            if record is None:
                with cache.staging() as staging:
                    artifact = self._restore(staging)
                    record = artifact.record()
                    cache.commit(artifact.folder, entry, record)
        return Artifact(folder=entry, **record)

    def _restore(self, staging: Path) -> Artifact:
        copied = Artifact(folder=staging / "copied", **self.described)
        cache.write_files(copied.folder, pickle.loads(zlib.decompress(self.files)))
        if self.machine == _machine():
            with contextlib.suppress(OSError):  # Libraries that it links may lie elsewhere here.
                ctypes.CDLL(str(copied.module))
                (copied.folder / f"{copied.prefix}_bench").chmod(0o755)
                return copied
        defined = BACKENDS[copied.prefix.rpartition("_")[2]].cmake_options(None)
        folder, compiler = staging / "compiled", find_compiler()
        return compile_artifact(
            folder, copied.sources, copied.prefix, copied.start, compiler, *defined
        )


def serialize(source: Artifact) -> SerializedArtifact:
    try:
        programs = (source.module, source.folder / f"{source.prefix}_bench")
        files = {path.name: path.read_bytes() for path in programs}
        files |= {f"source/{path}": data for path, data in source.sources.items()}
    except OSError:
        raise ToolError(f"The files in {source.folder} are gone; build the solver again.") from None
    packed = zlib.compress(pickle.dumps(files))
    return SerializedArtifact(source.record(), _machine(), _api(), packed)


def _machine() -> tuple[str, ...]:
    return platform.system(), platform.machine(), *processor()


def _api() -> str:
    return hashlib.sha256((TEMPLATES / "solver" / "public.h.j2").read_bytes()).hexdigest()
