"""A compiled solver on disk: its sources, its loadable module and its native benchmark."""

import json
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from codegen.backends.exchange import Request, Status
from codegen.model import values
from codegen.support.errors import InputError, ToolError
from codegen.support.resources import Files
from codegen.toolchain import cache
from codegen.toolchain.compiler import Compiler, compile_project

MAX_REPEATS = 1_000_000


@dataclass(frozen=True)
class Timing:
    """Cold solves in a native program, in seconds.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> timing = codegen.build(problem).bench(10)
        >>> timing.repeats, timing.median <= timing.p99 <= timing.worst
        (10, True)
    """

    status: str
    objective: float | None
    iterations: int
    repeats: int
    median: float
    p99: float
    worst: float


@dataclass(frozen=True)
class Artifact:
    folder: Path
    prefix: str
    compiler: str
    flags: str
    start: str  # What a cold start begins from.
    home: str = ""  # The folder of the user's own library that it links, if any,
    library: str = ""  # and the version of that library's interface.
    held: cache.Held | None = field(default=None, repr=False, compare=False)

    @property
    def module(self) -> Path:
        return self.folder / f"{self.prefix}.so"

    @property
    def programs(self) -> list[Path]:
        """The native benchmark, which only a solver has."""
        return list(self.folder.glob(f"{self.prefix}_bench"))

    @property
    def sources(self) -> Files:
        """A whole CMake project, but for third-party libraries."""
        return cache.read_files(self.folder / "source")

    def record(self) -> dict[str, Any]:
        """All but its place, which the cache chooses."""
        return {key: value for key, value in vars(self).items() if key not in ("folder", "held")}

    def bench(self, repeats: int, request: Request) -> Timing:
        if any(len(profile) > 1 for profile in request.parameters.values()):
            raise InputError(
                "bench takes one number for a parameter; put a profile in the problem."
            )
        settings = [("state", i, value) for i, value in request.initial.items()]
        settings += [
            ("parameter", i, float(profile[0])) for i, profile in request.parameters.items()
        ]
        arguments = [
            values.count(repeats, "repeats", MAX_REPEATS),
            *(x for s in settings for x in s),
        ]
        command = [str(self.folder / f"{self.prefix}_bench"), *map(str, arguments)]
        try:
            found = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
        except (OSError, ValueError):
            raise ToolError(
                f"The program {command[0]} did not run. Remove its folder and build again."
            ) from None
        return Timing(**found | {"status": Status(found["status"]).name.lower()})


def compile_artifact(
    folder: Path, sources: Files, prefix: str, start: str, compiler: Compiler, *options: str
) -> Artifact:
    """Compiles beside `folder`, and leaves in it only what is used later. A second call with the
    same folder compiles only what has changed."""
    build, present = folder.with_name(f"{folder.name}-build"), cache.read_files(folder / "source")
    for path in present.keys() - sources.keys():
        (folder / "source" / path).unlink()
    changed = {path: data for path, data in sources.items() if present.get(path) != data}
    cache.write_files(folder / "source", changed)
    flags = compile_project(folder / "source", build, compiler, *options)
    for product in (*build.glob(f"*/{prefix}.so"), *build.glob(f"*/{prefix}_bench")):
        product.rename(folder / product.name)
    return Artifact(folder, prefix, compiler.version, flags, start)
