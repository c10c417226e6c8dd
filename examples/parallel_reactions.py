"""A turns into the product B or into waste, and heat favours the waste (GDOPT's batch reactor).

The control is the rate constant of the wanted reaction. On a fine grid B reaches 0.5735450575.
"""

import codegen

problem = codegen.Problem("parallel_reactions", horizon=1.0, intervals=50)
A = problem.state("A", initial=1.0)
B = problem.state("B", initial=0.0)
u = problem.control("u", lower=0, upper=5)

problem.ode(A, -(u + u**2 / 2) * A)
problem.ode(B, u * A)
problem.minimize(final=-B)
