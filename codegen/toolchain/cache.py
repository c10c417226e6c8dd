"""The per-user cache of built solvers.

An entry is built in a folder of its own and renamed into place when complete. So it is either
whole or absent, builds need no lock, and a path never holds two different libraries.
"""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy
import platformdirs

from codegen.support.errors import ToolError
from codegen.support.resources import PACKAGE, TEMPLATES, Files
from codegen.toolchain.interrupts import interruptible

FORMAT = 1
_RECORD = "solver.json"
_UNFINISHED = "unfinished-"
_ABANDONED_AFTER = 24 * 3600


def root() -> Path:
    chosen = os.environ.get("CODEGEN_CACHE") or platformdirs.user_cache_dir("sim-codegen")
    return Path(chosen).absolute() / f"v{FORMAT}"


@cache
def own_fingerprint() -> str:
    """Of this package's code, which is more exact than its version number."""
    digest = hashlib.sha256(f"{casadi.__version__} {numpy.__version__}".encode())
    code = set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("cli/*.py"))  # That shapes no solver.
    for path in sorted([*code, *TEMPLATES.rglob("*.*")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def entry(*ingredients: object) -> Path:
    """Where the solver made from exactly these ingredients lies, or would lie."""
    key = hashlib.sha256(ascii((own_fingerprint(), *ingredients)).encode())
    return root() / key.hexdigest()[:32]


def read(folder: Path) -> dict[str, Any] | None:
    """The record of a whole entry. A damaged one is removed, so that it is built again."""
    if not folder.exists():
        return None
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((folder / _RECORD).read_text())
        if all((folder / path).stat().st_size == size for path, size in stored["files"].items()):
            return dict(stored["record"])
    shutil.rmtree(folder, ignore_errors=True)
    return None


@contextlib.contextmanager
def staging() -> Iterator[Path]:
    """An empty folder on the cache's file system, removed afterwards."""
    try:
        root().mkdir(parents=True, exist_ok=True)
        _remove_abandoned()
        with (
            tempfile.TemporaryDirectory(
                prefix=_UNFINISHED, dir=root(), ignore_cleanup_errors=True
            ) as folder,
            interruptible(),
        ):
            yield Path(folder)
    except OSError as error:
        raise ToolError(
            f"Cannot write to the build cache {root()}: {error.strerror or error}. "
            "Make it writable, or name another folder in CODEGEN_CACHE."
        ) from None


def commit(finished: Path, folder: Path, record: dict[str, Any]) -> None:
    """Moves a finished entry into place. If another build got there first, that one stays."""
    finished.mkdir(exist_ok=True)
    sizes = {path: len(data) for path, data in read_files(finished).items()}
    (finished / _RECORD).write_text(json.dumps({"record": record, "files": sizes}))
    try:
        finished.rename(folder)
    except OSError:
        if not (folder / _RECORD).exists():
            raise


def probe_folder(folder: Path) -> None:
    """Raises OSError unless files can be made in the folder, once it is made. Leaves no trace."""
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    tempfile.TemporaryFile(dir=existing).close()


def write_files(folder: Path, files: Files) -> None:
    for path, data in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)


def read_files(folder: Path) -> Files:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _remove_abandoned() -> None:
    for folder in root().glob(f"{_UNFINISHED}*"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(folder)
