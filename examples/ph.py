"""Acid waste is neutralised with caustic that takes 25 s to reach the tank.

The waste grows stronger at t = 200 s, which is known ahead. Units are seconds, litres and mol.
"""

import numpy as np

import codegen

VOLUME, WASTE, CAUSTIC, PK = 100.0, 1.0, 0.1, (6.35, 10.33)

problem = codegen.Problem("ph", horizon=400, intervals=40, time_unit="s")
acid, sodium = problem.state("acid", 0.009, lower=0), problem.state("sodium", 0.011, lower=0)
carbonate = problem.state("carbonate", 0.005, lower=0)
pH = problem.algebraic("pH", guess=6, lower=1, upper=13)
valve = problem.control("valve", 0, 0.4, previous=0.12, move_penalty=2000)
strength = problem.parameter("strength", np.where(np.arange(41) < 20, 0.010, 0.014))

arriving = problem.delayed(valve, 25)
outflow = WASTE + arriving
problem.ode(acid, (WASTE * strength - outflow * acid) / VOLUME)
problem.ode(sodium, (arriving * CAUSTIC - outflow * sodium) / VOLUME)
problem.ode(carbonate, (WASTE * 0.0056 - outflow * carbonate) / VOLUME)

first, second = 10 ** (pH - PK[0]), 10 ** (2 * pH - sum(PK))
charge = carbonate * (first + 2 * second) / (1 + first + second)
problem.equation(sodium + 10**-pH == acid + charge + 10 ** (pH - 14))

problem.subject_to(pH <= 7.5, name="discharge limit")
problem.minimize(running=(pH - 7) ** 2)
