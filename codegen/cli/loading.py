"""Finds the problem that a command names."""

import contextlib
import importlib.util
import os
import pkgutil
import re
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

from codegen import problems
from codegen.model.problem import Problem
from codegen.support.errors import CodegenError, InputError
from codegen.support.textfiles import read_text

MAX_BYTES = 20_000_000
SBML_SUFFIXES = (".xml", ".sbml", ".omex")
_MECHANISM_SUFFIXES = (*SBML_SUFFIXES, ".gz", ".yaml", ".yml", ".inp", ".ck", ".dat", ".mech")
_DECLARED_ENCODING = re.compile(r"(.*\n)?[ \t]*#.*coding[:=]")


def bundled_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(problems.__path__))


def load_problem(name: str) -> Problem:
    """A bundled problem, or the `problem` of a Python file; checked, and fresh on each call."""
    if name in bundled_names():
        return _from_file(Path(problems.__path__[0], f"{name}.py"))
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() in _MECHANISM_SUFFIXES:
        raise InputError(
            f"{name} is a mechanism, which only simulate and analyze take. Write a Python file "
            "that reads it with codegen.from_sbml or from_cantera and adds controls and a cost."
        )
    if not name or (path.name == name and not path.suffix and not os.path.exists(path)):
        raise InputError(
            f"There is no problem named {name!r}. Give a Python file that defines `problem`, or "
            f"one of: {', '.join(bundled_names())}."
        )
    return _from_file(path)


def _from_file(path: Path) -> Problem:
    source = _source(path)
    module = types.ModuleType("__problem__")
    module.__file__ = str(path.absolute())
    try:
        with _like_a_script(path, module):
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(error, path)}: {_cause(error)}") from None
    if not hasattr(module, "problem"):
        raise InputError(
            f"{path} does not define `problem`. Add problem = codegen.Problem(...) to it."
        )
    if not isinstance(module.problem, Problem):
        kind = type(module.problem).__name__
        raise InputError(f"In {path}, `problem` is of type {kind}; make it a codegen.Problem.")
    try:
        module.problem.freeze()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return module.problem


def _source(path: Path) -> str:
    text = read_text(path, "problem file", MAX_BYTES)
    if _DECLARED_ENCODING.match(text) and path.is_file():
        with contextlib.suppress(SyntaxError, ValueError, LookupError):  # An editor converted it.
            return importlib.util.decode_source(path.read_bytes())
    return text


@contextlib.contextmanager
def _like_a_script(path: Path, module: types.ModuleType) -> Iterator[None]:
    """The file can import its neighbours. What it prints goes to stderr, clear of our results."""
    before = sys.argv, list(sys.path), os.getcwd(), sys.dont_write_bytecode
    sys.argv, sys.modules[module.__name__], sys.dont_write_bytecode = [str(path)], module, True
    sys.path.insert(0, str(path.resolve().parent))
    sys.stdout.flush()
    results = os.dup(1)
    os.dup2(2, 1)  # For programs that it starts.
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(results, 1)
        os.close(results)
        sys.argv, sys.path[:], folder, sys.dont_write_bytecode = before
        os.chdir(folder)


def _place(error: BaseException, path: Path) -> str:
    """The last line of the user's file on the way to the error, and any neighbour's beyond it."""
    visited = [
        (frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)
    ]
    if isinstance(error, SyntaxError):
        visited.append((error.filename or "", error.lineno))
    lines = [line for file, line in visited if file == str(path.absolute()) and line]
    place = f"{path}, line {lines[-1]}" if lines else str(path)
    beside = [
        f" (in {Path(file).name}, line {line})"
        for file, line in visited
        if Path(file).parent == path.resolve().parent and Path(file).name != path.name
    ]
    return place + "".join(beside[-1:])


def _cause(error: BaseException) -> str:
    if isinstance(error, CodegenError):
        return str(error)
    if isinstance(error, SystemExit):
        return (
            f"The file calls sys.exit({'' if error.code is None else repr(error.code)}). "
            'Remove that, or move it under `if __name__ == "__main__":`.'
        )
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    if "truth value of a CasADi" in text:
        return (
            "A symbol is used as true or false. Write casadi.if_else, fmin or fmax in place of "
            "if, min or max, and a <= x <= b as two constraints."
        )
    return f"{type(error).__name__}: {text.strip()[:1000]}".removesuffix(": ")
