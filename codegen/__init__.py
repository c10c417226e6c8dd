"""Compiled real-time solvers for stiff chemical optimal control problems."""

from codegen.chemistry.rates import arrhenius
from codegen.chemistry.reactor import Reactor
from codegen.errors import CheckWarning, CodegenError, SolveError
from codegen.model.problem import Problem
from codegen.studies.simulate import simulate

__all__ = [
    "CheckWarning",
    "CodegenError",
    "Problem",
    "Reactor",
    "SolveError",
    "arrhenius",
    "simulate",
]
