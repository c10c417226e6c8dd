"""A stirred tank with A <=> B -> C -> D and two flows (Heitel, Verschueren, Lebiedz, Diehl)."""

import codegen

problem = codegen.Problem("cstr", horizon=500.0, intervals=140)
c_A = problem.state("c_A", initial=1e-3, fast=True)
c_B = problem.state("c_B", initial=1e-3)
c_C = problem.state("c_C", initial=0.0, fast=True)
c_D = problem.state("c_D", initial=1e-8)
V = problem.state("V", initial=1e-2, lower=0)
q_A = problem.control("q_A", lower=0, upper=1e-3)
q = problem.control("q", lower=0, upper=1.5e-3)
c_in = problem.parameter("c_in", 1.0)
k1 = problem.parameter("k1", 100.0)
k1_back = problem.parameter("k1_back", 90.0)
k2 = problem.parameter("k2", 20.0)
eps = problem.parameter("eps", 1e-6)
# The paper prints 0.1, but its results belong to 1.
weight = problem.parameter("weight", 1.0)

dilution = q_A / V
problem.ode(c_A, -k1 * c_A + k1_back * c_B + dilution * (c_in - c_A))
problem.ode(c_B, k1 * c_A - (k1_back + eps) * c_B - dilution * c_B)
problem.ode(c_C, eps * c_B - k2 * c_C - dilution * c_C)
problem.ode(c_D, k2 * c_C - dilution * c_D)
problem.ode(V, q_A - q)
problem.minimize(running=-weight * q * c_B + q**2 + q_A**2)
problem.subject_to(V == 1e-2, at="end")
