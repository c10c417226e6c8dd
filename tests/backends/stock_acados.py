"""Solves what `to_acados` gives with a stock AcadosOcpSolver, and prints the results as JSON.

It is a program of its own, since acados_template prints and loads libraries for good.
"""

import importlib
import json
import sys
import warnings

import codegen
from tests.backends.features import every_feature


def solve(name, formulation):
    if name == "features":
        problem = every_feature(stiff=formulation == "lifted")
    else:
        problem = importlib.import_module(f"codegen.problems.{name}").problem
    with warnings.catch_warnings(record=True, action="always") as caught:
        ocp = codegen.to_acados(problem, formulation)
    doubts = [str(one.message) for one in caught if one.category is codegen.CheckWarning]
    template = importlib.import_module("acados_template")
    assert isinstance(ocp, template.AcadosOcp)
    getattr(ocp, "code_gen_options", ocp.solver_options).ext_fun_compile_flags = "-O0"
    solver = template.AcadosOcpSolver(ocp, verbose=False)
    if doubts:
        ocp.units.initialize(solver)
    return {
        "status": solver.solve(),
        "integrator": ocp.solver_options.integrator_type,
        "objective": solver.get_cost() * ocp.units["cost"],
        "values": {key: row.tolist() for key, row in ocp.units.read(solver).items()},
        "doubts": doubts,
    }


if __name__ == "__main__":
    print("\n" + json.dumps([solve(*case.split(":")) for case in sys.argv[1:]]))
