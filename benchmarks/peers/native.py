"""Compiling the peers into a per-user cache, and watching them run."""

import contextlib
import ctypes
import hashlib
import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np
import platformdirs

from codegen.numerics.arrays import Array
from codegen.support.errors import ToolError

COMPILER = os.environ.get("CC", "cc")
FLAGS = ("-O3", "-march=native", "-fno-math-errno")
DRIVERS = Path(__file__).parent
# Beyond this much C, -O3 compiles for minutes, and a peer's time is in its linear algebra.
LARGE_SOURCE_BYTES, LARGE_SOURCE_LEVEL = 1_000_000, "-O1"
CASADI = Path(ca.__file__).resolve().parent

_LIBC = ctypes.CDLL(None)


@dataclass(frozen=True)
class Outcome:
    """One cold solve."""

    converged: bool
    controls: Array  # In the user's units, one column per interval.
    iterations: int
    seconds: float


def attempt(solve: Callable[[], Outcome], seconds: float) -> Outcome | None:
    """A converged outcome within that much processor time, from a process of its own.

    fatrop's restoration phase can run for ever, and acados can end the process.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        sender.send(solve())

    process = context.Process(target=child)
    process.start()
    sender.close()
    try:
        outcome: Outcome = receiver.recv()
    except EOFError:
        return None
    finally:
        receiver.close()
        process.join()
    return outcome if outcome.converged else None


@cache
def compiler_version() -> str:
    return _run([COMPILER, "--version"]).splitlines()[0]


@cache
def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), "unknown")


def acados_home() -> Path:
    try:
        return Path(importlib.import_module("_codegen_acados").__path__[0]).resolve()
    except ImportError:
        raise ToolError("acados is not bundled on this platform; run on Linux.") from None


def cache_file(key: object, suffix: str) -> Path:
    folder = platformdirs.user_cache_path("codegen-benchmarks", ensure_exists=True)
    return folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}{suffix}"


def library(key: str, write: Callable[[Path], Sequence[str | Path]]) -> Path:
    """The shared library for `key`. If it is not cached, `write` fills a folder with its sources
    and returns the arguments for the compiler."""
    levels = (*FLAGS, LARGE_SOURCE_BYTES, LARGE_SOURCE_LEVEL)
    target = cache_file(
        [key, compiler_version(), processor(), levels, ca.__version__, CASADI], ".so"
    )
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            built = Path(scratch) / target.name
            arguments = [str(argument) for argument in write(Path(scratch))]
            flags = [*FLAGS, "-shared", "-fPIC", "-fno-semantic-interposition", f"-I{scratch}"]
            if sum(p.stat().st_size for p in Path(scratch).rglob("*.[ch]")) > LARGE_SOURCE_BYTES:
                flags.append(LARGE_SOURCE_LEVEL)
            _run([COMPILER, *flags, "-o", str(built), *arguments, "-lm"])
            built.replace(target)
    return target


def c_source(functions: Sequence[ca.Function]) -> str:
    generator = ca.CodeGenerator("functions", {"force_canonical": True})
    for function in functions:
        generator.add(function)
    return generator.dump()


def doubles(values: Array) -> ctypes.Array[ctypes.c_double]:
    """A C copy of the values."""
    return np.ctypeslib.as_ctypes(np.array(values, dtype=float).ravel())


class _HeapStatistics(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def heap_bytes() -> int:
    """What malloc has handed out and not got back, from the heap or in mappings of its own."""
    _LIBC.mallinfo2.restype = _HeapStatistics
    counts = _LIBC.mallinfo2().counts
    return counts[4] + counts[7]


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drops what C code and Python print to standard output."""
    sys.stdout.flush()
    original = os.dup(1)
    with open(os.devnull, "w") as sink, contextlib.redirect_stdout(sink):
        os.dup2(sink.fileno(), 1)
        try:
            yield
        finally:
            _LIBC.fflush(None)
            os.dup2(original, 1)
            os.close(original)


def _run(command: list[str]) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except FileNotFoundError:
        raise ToolError(f"There is no C compiler {COMPILER!r}; install one or set CC.") from None
    except subprocess.CalledProcessError as error:
        raise ToolError(f"A peer did not compile:\n{error.stderr}") from None
