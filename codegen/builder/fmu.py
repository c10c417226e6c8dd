"""A controller as an FMI 2.0 unit for co-simulation, with its sources and this machine's binary."""

import hashlib
import io
import sys
import uuid
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from codegen.backends.c.templates import plain_c, render
from codegen.backends.c.text import project_name
from codegen.backends.exchange import STATUS_TEXT
from codegen.model.model import Model, names
from codegen.model.validation import check_for_loop
from codegen.runtime.solver import Solver
from codegen.support.resources import Files
from codegen.toolchain import cache
from codegen.toolchain.compiler import compile_project, find_compiler

_TOOL = "sim-codegen"
_PLATFORM, _SUFFIX = ("darwin64", "dylib") if sys.platform == "darwin" else ("linux64", "so")
_PROGRAMS = ("CMakeLists.txt", "README.md", "example.c", "control_loop.c", "bench.c")


@dataclass(frozen=True, kw_only=True)
class Observing:
    """An estimator in front of the controller."""

    folder: str
    prefix: str
    sources: Files
    inputs: dict[str, float]  # The measurements, as the start would give them.
    estimates: dict[str, int]  # The states and then the parameters, with their places in it.


def check_fit_for_fmu(model: Model) -> None:
    check_for_loop(model, names(model.free))


def make_fmu(
    model: Model, solver: Solver, portable: bool, observing: Observing | None = None
) -> bytes:
    """For a solver on the embedded back end, whose sources need no library."""
    known, folder = solver.interface, f"{solver.formulation}_{solver.backend}"
    own = solver.artifact.sources | (observing.sources if observing else {})
    sources = {path: data for path, data in own.items() if Path(path).name not in _PROGRAMS}
    guid = f"{{{uuid.UUID(bytes=_digest(sources)[:16])}}}"
    starts = model.initial_state(model.parameter_table()[:, 0], np.empty(0)).tolist()
    inputs = observing.inputs if observing else dict(zip(known.states, starts, strict=True))
    estimates = observing.estimates if observing else {}
    tunable = [i for i, name in enumerate(known.parameters) if name not in estimates]
    profiles = [item.values.tolist() for item in model.parameters]
    identifier, compiled = (
        f"{project_name(model.name)}_controller",
        ["unit.c", f"{folder}/solver.c", *([f"{observing.folder}/solver.c"] if observing else [])],
    )
    context = {
        **{"known": known, "folder": folder, "prefix": solver.artifact.prefix, "guid": guid},
        **{"inputs": inputs, "profiles": profiles, "portable": portable},
        **{"identifier": identifier, "compiled": compiled},
        **{"observing": observing, "estimates": estimates, "tunable": tunable},
        "estimated": [known.parameters.index(name) for name in list(estimates)[len(starts) :]],
        "profile_starts": np.cumsum([0, *map(len, profiles)]),
    }
    sources |= plain_c("fmu")
    sources |= {file: render(f"fmu/{file}", **context) for file in ("unit.c", "CMakeLists.txt")}
    with cache.staging() as staging:
        cache.write_files(staging / "source", sources)
        compile_project(staging / "source", staging / "build", find_compiler())
        binary = (staging / "build" / f"{identifier}.so").read_bytes()
    files = {
        "modelDescription.xml": _description(
            model, inputs, list(estimates), guid, identifier, compiled
        ),
        f"binaries/{_PLATFORM}/{identifier}.{_SUFFIX}": binary,
    }
    return _zipped(files | {f"sources/{path}": data for path, data in sources.items()})


def is_our_fmu(path: Path) -> bool:
    """Only as long as nobody has changed what is in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment.startswith(_TOOL.encode()) and archive.comment == _seal(
                {name: archive.read(name) for name in archive.namelist()}
            )
    except zipfile.BadZipFile:
        return False


def _description(
    model: Model,
    inputs: dict[str, float],
    estimates: list[str],
    guid: str,
    identifier: str,
    compiled: list[str],
) -> bytes:
    add, period = ElementTree.SubElement, float(model.grid[1] * model.horizon)
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=model.name,
        guid=guid,
        description=f"A predictive controller. Each step is one sample of {period:g}.",
        generationTool=_TOOL,
    )
    unit = add(
        root, "CoSimulation", modelIdentifier=identifier, canNotUseMemoryManagementFunctions="true"
    )
    listed = add(unit, "SourceFiles")
    for file in compiled:
        add(listed, "File", name=file)
    categories = add(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        add(categories, "Category", name=category)
    times = {"startTime": "0", "stopTime": repr(float(model.horizon)), "stepSize": repr(period)}
    add(root, "DefaultExperiment", times)
    variables = add(root, "ModelVariables")

    def declare(name: str, causality: str, variability: str, **more: str) -> ElementTree.Element:
        kinds = {"causality": causality, "variability": variability}
        reference = {"name": name, "valueReference": str(len(variables))}
        return add(variables, "ScalarVariable", reference | kinds | more)

    tunable = [item for item in model.parameters if item.name not in estimates]
    taken = {*names(tunable), *names(model.controls)}

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    for name, start in inputs.items():
        add(declare(unused(name), "input", "continuous"), "Real", start=repr(start))
    for item in tunable:
        add(declare(item.name, "parameter", "tunable"), "Real", start=repr(float(item.values[0])))
    first_output = len(variables) + 1
    for control in model.controls:
        sides = {"min": control.lower, "max": control.upper}
        finite = {side: repr(float(value)) for side, value in sides.items() if np.isfinite(value)}
        add(declare(control.name, "output", "discrete"), "Real", finite)
    for name in estimates:
        add(declare(unused(f"{name}_estimate"), "output", "discrete"), "Real")
    meanings = "; ".join(f"{code.value}: {text}" for code, text in STATUS_TEXT.items())
    add(declare(unused("status"), "output", "discrete", description=meanings), "Integer")

    structure = add(root, "ModelStructure")
    # Outputs change only in a step, so a master finds no algebraic loop through the controller.
    for part, more in (("Outputs", {"dependencies": ""}), ("InitialUnknowns", {})):
        unknowns = add(structure, part)
        for index in range(first_output, len(variables) + 1):
            add(unknowns, "Unknown", {"index": str(index)} | more)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def _digest(files: Files) -> bytes:
    return hashlib.sha256(repr(sorted(files.items())).encode()).digest()


def _seal(files: Files) -> bytes:
    return f"{_TOOL} {_digest(files).hex()}".encode()


def _zipped(files: Files) -> bytes:
    """Without times, so that the same problem gives the same file."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = _seal(files)
        for path, data in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
