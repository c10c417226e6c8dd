"""Finding a compiler, and saying why it fails."""

import shutil

import pytest

from codegen.support.errors import ToolError
from codegen.toolchain.cache import write_files
from codegen.toolchain.compiler import compile_project, find_compiler

PROJECT = b"""cmake_minimum_required(VERSION 3.21)
project(p C)
add_library(p solver.c)
"""


def test_no_compiler(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="Install gcc or clang"):
        find_compiler()


@pytest.mark.parametrize(("chosen", "told"), [("false", "does not run"), ('"', "was not found")])
def test_a_compiler_that_is_none(monkeypatch, chosen, told):
    monkeypatch.setenv("CC", chosen)
    with pytest.raises(ToolError, match=told):
        find_compiler()


def test_cc_may_hold_spaces_and_arguments(monkeypatch, tmp_path):
    (tmp_path / "my tools").mkdir()
    (tmp_path / "my tools" / "cc").symlink_to(shutil.which("cc"))
    monkeypatch.setenv("CC", f"'{tmp_path}/my tools/cc' -DANSWER=42")
    monkeypatch.setenv("CFLAGS", "-fno-common")
    write_files(tmp_path, {"CMakeLists.txt": PROJECT, "solver.c": b"int answer = ANSWER;\n"})
    flags = compile_project(tmp_path, tmp_path / "build", find_compiler())
    assert {"-fno-common", "-O3"} <= set(flags.split())


def test_a_compile_error_is_quoted(tmp_path):
    write_files(tmp_path, {"CMakeLists.txt": PROJECT, "solver.c": b"int x = undeclared;\n"})
    with pytest.raises(ToolError, match=r"solver\.c:1.*undeclared"):
        compile_project(tmp_path, tmp_path / "build", find_compiler())


def test_flags_change_the_cache_key(monkeypatch):
    before = find_compiler()
    monkeypatch.setenv("CFLAGS", "-O1")
    assert find_compiler() != before
