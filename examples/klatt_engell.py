"""The cooled van de Vusse reactor of Klatt and Engell, with the parameters used in do-mpc.

A -> B -> C and 2 A -> D. The feed and the cooling bring B to its set-point. Units are hours,
mol/l, degrees Celsius and kJ.
"""

import casadi as ca

import codegen

STEP = 0.005

problem = codegen.Problem("klatt_engell", horizon=20 * STEP, intervals=20)
A = problem.state("A", initial=0.8, lower=0.1, upper=2)
B = problem.state("B", initial=0.5, lower=0.1, upper=2)
T = problem.state("T", initial=134.14, lower=50)
T_jacket = problem.state("T_jacket", initial=130.0, lower=50, upper=140)
F = problem.control("F", lower=5, upper=100, move_penalty=0.1 / 100**2)
Q = problem.control("Q", lower=-8500, upper=0, move_penalty=1e-3 / 2000**2)
A_feed = problem.parameter("A_feed", 5.1)
T_feed = problem.parameter("T_feed", 130.0)
B_wanted = problem.parameter("B_wanted", 0.6)

kelvin = T + 273.15
k1 = 1.287e12 * ca.exp(-9758.3 / kelvin)
k3 = 9.043e9 * ca.exp(-8560 / kelvin)
r1, r2, r3 = k1 * A, k1 * B, k3 * A**2
heat_capacity = 0.9342 * 3.01
released = -4.2 * r1 + 11 * r2 + 41.85 * r3
exchanged = 4032 * 0.215 * (T - T_jacket)

problem.ode(A, F * (A_feed - A) - r1 - r3)
problem.ode(B, -F * B + r1 - r2)
problem.ode(T, F * (T_feed - T) + (released - exchanged / 10.01) / heat_capacity)
problem.ode(T_jacket, (Q + exchanged) / 10)

miss = (B - B_wanted) ** 2
problem.minimize(running=miss / STEP, final=miss)
problem.subject_to(T <= 140, penalty=100 / STEP)
