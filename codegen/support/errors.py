"""The errors users see. Each message names the cause and the remedy."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from typing import Any


class CodegenError(Exception):
    """Base of every error this package raises. The message names the cause and the remedy.

    Example:
        >>> try:
        ...     codegen.Problem("tank", horizon=1.0, intervals=10)["level"]
        ... except codegen.CodegenError as error:
        ...     print(error)
        There is no symbol named 'level'. None is declared.
    """


class InputError(CodegenError, ValueError):
    """A problem, option or file that cannot be used as given."""


class UnknownNameError(InputError, KeyError):
    """A name that the problem does not declare."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes.


class ReductionError(InputError):
    """The model has no slow manifold of the kind asked for."""


class ToolError(CodegenError):
    """A compiler, library or folder that is missing or does not work."""


class SimulationError(CodegenError):
    """The full model could not be integrated."""


class SolveError(CodegenError):
    """A solve that did not succeed.

    Attributes:
        status: How it ended, such as "infeasible".
        solution: The last iterate, or None if the solve did not start.

    Example:
        >>> from codegen.problems.enzyme import problem
        >>> try:
        ...     codegen.build(problem).solve(bounds={"s": (1000, None)})
        ... except codegen.SolveError as error:
        ...     print(error.status, error.solution.success)
        infeasible False
    """

    def __init__(self, message: str, status: str, solution: Any = None) -> None:
        super().__init__(message)
        self.status = status
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.status, self.solution)


class NotFiniteError(SolveError, InputError):
    """NaN or infinity among the arguments of a solve: bad input, and the status C gives it."""


class CheckWarning(UserWarning):
    """A solver was built, but it did not pass its check on the full model.

    Example:
        To have `build` raise it:

        >>> import warnings
        >>> from codegen.problems.enzyme import problem
        >>> with warnings.catch_warnings(action="error", category=codegen.CheckWarning):
        ...     codegen.build(problem).check.passed
        True
    """


class InputWarning(UserWarning):
    """Input that was read in one way, and may be meant in another."""


def warn_of_input(text: str) -> None:
    """The warning points to the user's own line, however deep in this package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("codegen."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, InputWarning, stacklevel=level)


def unknown_name(name: Any, known: Iterable[str], kind: str) -> UnknownNameError:
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from: {listed}."
    return UnknownNameError(
        f"There is no {kind} named {name!r}. {hint if choices else 'None is declared.'}"
    )
