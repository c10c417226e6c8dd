"""C and CMake that were written for the release work with newly generated solvers."""

import re
import shutil

import pytest

from codegen.cli.app import run
from tests.compatibility.files import FOLDER
from tests.generated import tools

PREFIX = "enzyme_lifted_embedded"
RELEASED = FOLDER / "project" / "lifted_embedded"
HEADER = re.sub(r"(?s)/\*.*?\*/", "", (RELEASED / "include" / f"{PREFIX}.h").read_text())
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror")
OBJECTIVE = -189.020092


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    assert run(["build", "enzyme", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def run_program(project, tmp_path_factory):
    """Compiles a program against the new header and solver, and gives what it prints."""
    folder, solver = tmp_path_factory.mktemp("programs"), project / "lifted_embedded"
    tools.run(tools.CC, f"-I{solver / 'include'}", "-c", solver / "solver.c", cwd=folder)

    def run_program(source, include=solver / "include"):
        tools.run(tools.CC, *STRICT, f"-I{include}", source, "solver.o", "-lm", cwd=folder)
        return tools.run(folder / "a.out")

    return run_program


def assert_solved(printed):
    assert printed.startswith("status: solved\n")
    assert float(re.search("objective: (.*)", printed)[1]) == pytest.approx(OBJECTIVE, rel=1e-6)


def test_the_released_programs_run(run_program):
    assert_solved(run_program(RELEASED / "example.c"))
    assert len(run_program(RELEASED / "control_loop.c").splitlines()) == 20


def test_the_plain_compiler_call_works(project, tmp_path):
    folder = shutil.copytree(project, tmp_path / "copy") / "lifted_embedded"
    shutil.copy(RELEASED / "example.c", folder)
    tools.run(tools.CC, "-Werror", "-Iinclude", "solver.c", "example.c", "-lm", cwd=folder)
    assert_solved(tools.run(folder / "a.out"))


def test_constants_and_the_fields_of_info_keep_their_values_and_places(run_program, tmp_path):
    constants = set(re.findall(rf"\b{PREFIX.upper()}_(?!H\b|WORKSPACE_BYTES)\w+", HEADER))
    fields = re.findall(r"(\w+);", re.search(rf"\{{([^}}]*)\}} {PREFIX}_info;", HEADER)[1])
    assert f"{PREFIX.upper()}_STEP_TAKEN" in constants and len(fields) == 10
    values = sorted(constants)
    values += [f"offsetof({PREFIX}_info, {field})" for field in fields]
    values += [f"sizeof((({PREFIX}_info *)0)->{field})" for field in fields]
    lines = "".join(f'printf("{value} = %ld\\n", (long){value});\n' for value in values)
    source = tmp_path / "values.c"
    source.write_text(f'#include <stdio.h>\n#include "{PREFIX}.h"\nint main(void) {{\n{lines}}}\n')
    assert run_program(source) == run_program(source, RELEASED / "include")


def test_functions_keep_their_types(run_program, tmp_path):
    """A compiler refuses a second declaration that differs, and a linker a missing function."""
    declared = list(re.finditer(rf"(?m)^\w[\w ]+[ *]({PREFIX}_\w+)\([^;]*\);", HEADER))
    assert len(declared) == HEADER.count(");")
    table = ", ".join(f"(void (*)(void)){function[1]}" for function in declared)
    lines = [f'#include "{PREFIX}.h"', *(function[0] for function in declared)]
    lines += [f"void (*functions[])(void) = {{{table}}};", "int main(void) { return 0; }", ""]
    (tmp_path / "functions.c").write_text("\n".join(lines))
    assert run_program(tmp_path / "functions.c") == ""


def test_cmake_targets_and_options(project, tmp_path):
    backends = ["embedded", *["acados"] * tools.HAS_ACADOS]
    solvers = [f"{one}_{other}" for one in ("lifted", "full") for other in backends]
    suffixes = ("", "_example", "_control_loop", "_bench", "_module")
    targets = [f"enzyme_{solver}{suffix}" for solver in solvers for suffix in suffixes]
    targets += [f"enzyme::{solver}" for solver in solvers]
    (tmp_path / "CMakeLists.txt").write_text(
        f"""cmake_minimum_required(VERSION 3.21)
        project(user LANGUAGES C)
        add_subdirectory("{project}" solvers)
        foreach(name {" ".join(targets)})
          if(NOT TARGET ${{name}})
            message(FATAL_ERROR "${{name}} is gone")
          endif()
        endforeach()
        add_executable(user "{RELEASED / "example.c"}")
        target_link_libraries(user PRIVATE enzyme::lifted_embedded)
        """
    )
    switches = [f"-DCODEGEN_{name}=ON" for name in ("PROGRAMS", "MODULES", "WERROR")]
    tools.cmake_build(tmp_path, tmp_path / "build", *switches, targets=["user"])
    assert_solved(tools.run(tmp_path / "build" / "user"))
    old, new = (
        set(re.findall(r"option\((\w+)", (folder / "CMakeLists.txt").read_text()))
        for folder in (FOLDER / "project", project)
    )
    assert old <= new


def test_an_installed_project_is_found(tmp_path):
    one = ["--formulation", "lifted", "--backend", "embedded"]
    assert run(["build", "enzyme", *one, "--out", str(tmp_path / "project")]) == 0
    place = f"-DCMAKE_INSTALL_PREFIX={tmp_path / 'installed'}"
    tools.cmake_build(tmp_path / "project", tmp_path / "first", place, targets=["install"])
    (tmp_path / "CMakeLists.txt").write_text(
        f"""cmake_minimum_required(VERSION 3.21)
        project(user LANGUAGES C)
        find_package(enzyme REQUIRED)
        add_executable(user "{RELEASED / "example.c"}")
        target_link_libraries(user PRIVATE enzyme::lifted_embedded)
        """
    )
    tools.cmake_build(tmp_path, tmp_path / "build", place)
    assert_solved(tools.run(tmp_path / "build" / "user"))
