"""Michaelis-Menten-Henri kinetics with a substrate feed (Heitel, Verschueren, Lebiedz, Diehl)."""

import codegen

problem = codegen.Problem("enzyme", horizon=5.0, intervals=40)
s = problem.state("s", initial=1.0, lower=0)
c = problem.state("c", initial=0.5, lower=0, fast=True)
u = problem.control("u", lower=0, upper=10)
eps = problem.parameter("eps", 1e-6)

problem.ode(s, -s + (s + 0.5) * c + u)
problem.ode(c, (s - (s + 1) * c) / eps)
problem.minimize(running=-50 * c + u**2)
