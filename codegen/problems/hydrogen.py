"""Hydrogen burning in a stirred tank, with the six-species mechanism of Reinhardt et al.

The hydrogen in the feed drives the water towards a target, under a limit on unburnt hydrogen.
"""

import codegen

problem = codegen.Problem("hydrogen", horizon=1.0, intervals=40)
fuel = problem.control("fuel", lower=0.5, upper=2.5)
flow = problem.parameter("flow", 1.0)
target = problem.parameter("target", 0.75)

equilibrium = {"H2": 0.27, "O2": 0.135, "H2O": 0.7, "H": 0.05, "O": 0.02, "OH": 0.01}
reactor = codegen.Reactor(
    problem, equilibrium, volume=1.0, inflow=flow, feed={"H2": fuel, "O2": 0.5}, outflow=flow
)
reactor.reaction("H2 <=> 2 H", forward=2, backward=216)
reactor.reaction("O2 <=> 2 O", forward=1, backward=337.5)
reactor.reaction("H2O <=> H + OH", forward=1, backward=1400)
reactor.reaction("H2 + O <=> H + OH", forward=1000, backward=10800)
reactor.reaction("O2 + H <=> O + OH", forward=1000, backward=33750)
reactor.reaction("H2 + O <=> H2O", forward=100, backward=0.7714)

problem.minimize(running=100 * (problem["H2O"] - target) ** 2 + 0.2 * (fuel - 1) ** 2)
problem.subject_to(problem["H2"] <= 0.5, name="unburnt hydrogen")
