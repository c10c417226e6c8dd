"""Compiled real-time solvers for stiff chemical optimal control problems."""

from codegen.builder.build import build
from codegen.builder.to_acados import to_acados
from codegen.chemistry.gas.importer import from_cantera
from codegen.chemistry.rates import arrhenius
from codegen.chemistry.reactor import Reactor
from codegen.chemistry.sbml import from_sbml
from codegen.estimation.build import build_estimator
from codegen.estimation.fitting.fit import fit
from codegen.model.problem import Problem
from codegen.runtime.replay import replay
from codegen.runtime.solution import Solution
from codegen.runtime.solver import Solver
from codegen.studies.analyze import analyze
from codegen.studies.closed_loop import closed_loop
from codegen.studies.manifold_point import manifold_point
from codegen.studies.simulate import simulate
from codegen.studies.sweep import sweep
from codegen.support.errors import CheckWarning, CodegenError, SolveError

__all__ = [
    "CheckWarning",
    "CodegenError",
    "Problem",
    "Reactor",
    "Solution",
    "SolveError",
    "Solver",
    "analyze",
    "arrhenius",
    "build",
    "build_estimator",
    "closed_loop",
    "fit",
    "from_cantera",
    "from_sbml",
    "manifold_point",
    "replay",
    "simulate",
    "sweep",
    "to_acados",
]
