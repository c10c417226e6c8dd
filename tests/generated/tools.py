"""Runs compilers and CMake as a user of the generated C would."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import cmake
import ninja
import numpy as np

ROOT = Path(__file__).parents[2]
C_TESTS = ROOT / "c_tests"
AWKWARD = Path(__file__).with_name("awkward.py")
CMAKE, CTEST = (Path(cmake.CMAKE_BIN_DIR, name) for name in ("cmake", "ctest"))
CC = os.environ.get("CC", "cc")
HAS_ACADOS = importlib.util.find_spec("_codegen_acados") is not None


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def generate(problem, folder, *options):
    """A build in a process of its own, in which every solver must pass."""
    command = (sys.executable, "-m", "codegen", "build", problem, "--out", folder, "--json")
    report = json.loads(run(*command, *options))
    assert all(solver["passed"] for solver in report["solvers"]), report
    assert not report["notes"] or not HAS_ACADOS, report["notes"]


def cmake_build(source, build, *settings, targets=()):
    """Unoptimised, which compiles several times faster."""
    generator = ("-G", "Ninja", f"-DCMAKE_MAKE_PROGRAM={Path(ninja.BIN_DIR, 'ninja')}")
    run(CMAKE, "-S", source, "-B", build, *generator, "-DCMAKE_BUILD_TYPE=Debug", *settings)
    run(CMAKE, "--build", build, "--parallel", 2, *(["--target", *targets] if targets else []))


def with_c_tests(project, folder):
    """A project of the user's that adds the generated one, and c_tests/ as its own programs."""
    name = prefix_of(project, "full_embedded").removesuffix("_full_embedded")
    (folder / "CMakeLists.txt").write_text(
        f"""cmake_minimum_required(VERSION 3.21)
        project(user LANGUAGES C)
        enable_testing()
        set(PROBLEMS {name})
        add_subdirectory("{project}" solvers)
        add_subdirectory("{C_TESTS}" c_tests)
        """
    )
    return folder


def prefix_of(project, solver):
    return next((project / solver / "include").glob("*.h")).stem


def solver_flags(project, solver):
    """What a program of c_tests/ needs to know of its solver."""
    prefix = prefix_of(project, solver)
    names = {"HEADER": f'"{prefix}.h"', "LOWER": prefix, "UPPER": prefix.upper()}
    return [f"-I{project / solver / 'include'}", *(f"-DA_{k}={v}" for k, v in names.items())]


def numbers(printed):
    return np.array(printed.split(), dtype=float)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
