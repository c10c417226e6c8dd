"""A seeded batch is cooled so that its seeds grow and few new crystals form.

The solubility is a table, of about the values for potassium nitrate. Units are minutes, degrees
Celsius, and kg for each kg of water.
"""

import casadi as ca

import codegen

CELSIUS, SATURATED = [0, 10, 20, 30, 40, 50, 60], [0.13, 0.21, 0.32, 0.46, 0.64, 0.86, 1.10]
solubility = ca.interpolant("solubility", "bspline", [CELSIUS], SATURATED)

problem = codegen.Problem("crystalliser", horizon=120, intervals=24, time_unit="min")
T = problem.state("T", 50.0, lower=10)
solute, seeds = problem.state("solute", 0.87, lower=0), problem.state("seeds", 0.01, lower=0)
fines = problem.state("fines", 0.0)
cooling = problem.control("cooling", 0, 1, guess=0.3)

excess = solute / solubility(T) - 1
growth = 2 * seeds ** (2 / 3) * excess
problem.ode(T, -cooling)
problem.ode(solute, -growth)
problem.ode(seeds, growth)
problem.ode(fines, 1e3 * excess**2)

problem.subject_to(seeds >= 0.55, at="end", name="yield")
problem.minimize(final=fines)
