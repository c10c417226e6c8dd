"""Gas kinetics on a detailed mechanism. It needs Cantera."""

import codegen

_ATMOSPHERE = 101325.0  # Pa
_GAS_CONSTANT = 8314.46  # J / (kmol K)


def ethane_cracking() -> codegen.Problem:
    """The most ethylene from ethane in nitrogen on GRI-Mech 3.0, at a price for heat.

    The gas has no oxygen, so many of the species stay exactly zero.
    """
    start, coldest, hottest = 1100, 1010, 1200
    problem = codegen.from_cantera(
        "gri30.yaml", 0.5, 20, temperature=start, composition="C2H6:1, N2:4"
    )
    problem.name = "ethane_cracking"
    T = problem.make_control("T", lower=coldest, upper=hottest)
    ethane = _ATMOSPHERE / _GAS_CONSTANT / start / 5
    heat = (T - coldest) / (hottest - coldest)
    problem.minimize(running=0.2 * heat**2, final=-problem["C2H4"] / ethane)
    return problem
