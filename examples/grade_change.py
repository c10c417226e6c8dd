"""A methyl methacrylate reactor changes its grade, from a molar mass of 25,000 to 20,000.

The model is that of Daoutidis, Soroush and Kravaris (1990), with the radicals as a state. Units are
hours, kmol, cubic metres and kelvin.
"""

import codegen

problem = codegen.Problem("grade_change", horizon=1.0, intervals=30, time_unit="h")
monomer = problem.state("monomer", 5.9651, lower=0)
initiator = problem.state("initiator", 0.0249, lower=0)
radicals = problem.state("radicals", 2.4e-7, lower=0)
chains, polymer = problem.state("chains", 0.0020, lower=0), problem.state("polymer", 50.329)
T, jacket = problem.state("T", 351.41, upper=354), problem.state("jacket", 332.99)
weight = problem.parameter("weight", 0.05)
# The dosing pump may be cut quickly, but only opened slowly.
dosing = problem.control("dosing", 0, 0.01, previous=0.0032, max_move=(-0.003, 0.001))
water = problem.control("water", 0.01, 1, previous=0.1588, move_penalty=weight)

grow = codegen.arrhenius(1.77e9, 1.8283e4, T) * monomer * radicals
transfer = codegen.arrhenius(1.0067e15, 7.4478e4, T) * monomer * radicals
start = codegen.arrhenius(3.792e18, 1.2877e5, T) * initiator
combine = codegen.arrhenius(3.8223e10, 2944.2, T) * radicals**2
split = codegen.arrhenius(3.1457e11, 2944.2, T) * radicals**2

problem.ode(monomer, 10 * (6.4678 - monomer) - grow - transfer)
problem.ode(initiator, 80 * dosing - 10 * initiator - start)
problem.ode(radicals, 1.16 * start - combine - split - 10 * radicals)
problem.ode(chains, combine / 2 + split + transfer - 10 * chains)
problem.ode(polymer, 100.12 * (grow + transfer) - 10 * polymer)
problem.ode(T, 10 * (350 - T) + (57800 * grow - 14400 * (T - jacket)) / 1732)
problem.ode(jacket, 50 * water * (293.2 - jacket) + 1440 / 84 * (T - jacket))

off_grade = problem.output("molar mass", polymer / chains) / problem.parameter("grade", 20000) - 1
problem.minimize(running=100 * off_grade**2 + 0.01 * ((T - 352) ** 2 + (dosing / 0.0032 - 1) ** 2))
