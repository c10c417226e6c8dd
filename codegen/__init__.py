"""Compiled real-time solvers for stiff chemical optimal control problems."""

from codegen.errors import CheckWarning, CodegenError, SolveError
from codegen.model.problem import Problem
from codegen.studies.simulate import simulate

__all__ = [
    "CheckWarning",
    "CodegenError",
    "Problem",
    "SolveError",
    "simulate",
]
