"""The cache around the pipeline."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from codegen.backends.registry import BACKENDS
from codegen.builder.formulations import Preference, prefer
from codegen.builder.options import Options
from codegen.builder.pipeline import run_stages
from codegen.model.model import Model
from codegen.model.validation import check_solvable
from codegen.runtime.artifact import Artifact
from codegen.runtime.interface import Interface
from codegen.runtime.solver import Check, Solver
from codegen.support.errors import ReductionError
from codegen.toolchain import cache
from codegen.toolchain.compiler import find_compiler, processor


def make_solver(model: Model, options: Options) -> Solver:
    """The solver for exactly these options. Only compiled ones are cached."""
    check_solvable(model)
    if not BACKENDS[options.backend].writes_c:
        return run_stages(model, options, Path(tempfile.gettempdir()))
    entry = _entry(model, options)
    held = cache.hold(entry) or _fill(entry, model, options)
    record = held.record
    if "refused" in record:
        raise ReductionError(record["refused"])
    artifact = Artifact(folder=entry, held=held, **record["artifact"])
    return Solver(Interface(**record["interface"]), artifact, Check(**record["check"]))


def preference(model: Model, options: Options) -> Preference:
    """It takes the first stages of two builds to find, so it is cached like them."""
    check_solvable(model)
    if not BACKENDS[options.backend].writes_c:
        return prefer(model, options)
    entry = cache.entry(model.fingerprint, "preference", options.accuracy)
    if (held := cache.hold(entry)) is None:
        with cache.staging() as staging:
            held = cache.commit(staging / "preference", entry, asdict(prefer(model, options)))
    return Preference(**held.record)


def needs_compiling(model: Model, options: Options) -> bool:
    return BACKENDS[options.backend].writes_c and cache.hold(_entry(model, options)) is None


def _entry(model: Model, options: Options) -> Path:
    compiler = find_compiler()
    library = BACKENDS[options.backend].library_fingerprint(options.acados)
    chosen = replace(options, acados=None)
    return cache.entry(model.fingerprint, chosen, library, compiler, processor())


def _fill(entry: Path, model: Model, options: Options) -> cache.Held:
    record: dict[str, Any]
    with cache.staging() as staging:
        try:
            solver = run_stages(model, options, staging)
        except ReductionError as refusal:  # Finding that out is slow too.
            folder, record = staging / "refused", {"refused": str(refusal)}
        else:
            assert solver.check
            folder = solver.artifact.folder
            record = {
                "interface": asdict(solver.interface),
                "artifact": solver.artifact.record(),
                "check": asdict(solver.check),
            }
        return cache.commit(folder, entry, record)
