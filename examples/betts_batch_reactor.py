"""The kinetic batch reactor of Betts (2010), example 6.15: stiff, with a charge balance for the pH.

The temperature, the catalyst charge and the batch time are chosen. The quoted optimum is
3.16466910, with a batch of 1.7468208 hours.
"""

import casadi as ca
import numpy as np

import codegen

# The nodes crowd at the start, where the pH jumps. One of them lies at a quarter of the batch.
problem = codegen.Problem("betts_batch_reactor", grid=2.0 * np.linspace(0, 1, 101) ** 2)
tf = problem.free_end_time(lower=0.5, upper=5)
catalyst = problem.free_parameter("catalyst", lower=0, upper=0.0262)
y1 = problem.state("y1", initial=1.5776)
y2 = problem.state("y2", initial=8.32)
y3 = problem.state("y3", initial=0.0)
y4 = problem.state("y4", initial=0.0)
y5 = problem.state("y5", initial=0.0)
y6 = problem.state("y6", initial=catalyst)
pH = problem.algebraic("pH", guess=7.0)
T = problem.control("T", lower=293.15, upper=393.15)

H = 10 ** (-pH)
a = 4.876e-14 * y1 / (4.876e-14 + H)
b = 1.7884e-16 * y3 / (1.7884e-16 + H)
c = 2.575e-16 * y5 / (2.575e-16 + H)
problem.equation(catalyst - y6 + H == a + b + c)

k1 = 1.3708e12 * ca.exp(-9298.4 / T)
k1_back = 1.6215e20 * ca.exp(-13108 / T)
k2 = 5.2282e12 * ca.exp(-9599.9 / T)
r1 = k1 * y2 * y6 - k1_back * c
r2 = k2 * y2 * a
r3 = k1 * y4 * y6 - k1_back * b / 2

problem.ode(y1, -r2)
problem.ode(y2, -r1 - r2)
problem.ode(y3, r2 + r3)
problem.ode(y4, -r3)
problem.ode(y5, r1)
problem.ode(y6, -r1 - r3)

problem.minimize(final=tf + 100 * catalyst)
problem.subject_to(y4 <= 2 * problem.time**2, during=(0, tf / 4))
problem.subject_to(y4 >= 1, at="end")
