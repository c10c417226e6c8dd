"""IPOPT as every part of the package runs it: silent, and stopped by Ctrl-C."""

from typing import Any

import casadi as ca

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.bound_relax_factor": 1e-10,
    "ipopt.honor_original_bounds": "yes",
    # With its default matching, MUMPS misjudges the inertia of very stiff models.
    "ipopt.mumps_permuting_scaling": 0,
    "ipopt.mumps_pivot_order": 0,
}


def make_ipopt(nlp: dict[str, Any], options: dict[str, Any]) -> ca.Function:
    return ca.nlpsol("ipopt", "ipopt", nlp, _OPTIONS | options)


def run_ipopt(solver: ca.Function, **arguments: Any) -> tuple[dict[str, ca.DM], dict[str, Any]]:
    """The last iterate and the statistics."""
    found = solver(**arguments)
    stats = solver.stats()
    if stats["return_status"] == "NonIpopt_Exception_Thrown":  # CasADi swallows the signal.
        raise KeyboardInterrupt
    return found, stats
