"""A problem with names that C cannot take, functions that must vectorise, and most features."""

import casadi as ca

import codegen

problem = codegen.Problem('int */ α(S) "${x}"; #', horizon=2.0, intervals=13)
s = problem.state("CH2(S)", initial=1.0, lower=0)
c = problem.state("α", initial=0.5, fast=True)
product = problem.state("*/", initial=0.1)
twin = problem.state("ch2_s", initial=0.3)
u = problem.control("int", lower=0, upper=4, move_penalty=0.01)
eps = problem.parameter("%s%n\\", 1e-6)
tiny = problem.parameter("=1+1 [bold]??/", 1e-21)
problem.output('a,"b" $x_$', s + c)

problem.ode(s, -c * ca.exp(-0.3 * product) + u)
problem.ode(c, (s - (s + 1) * c) / eps)
problem.ode(product, c * ca.log(2 + s) + tiny)
problem.ode(twin, (1 + s) ** 0.7 - twin)
problem.minimize(running=-8 * c + u**2, final=-product)
problem.subject_to(c <= 0.58, name="// NULL")
problem.subject_to(twin <= 1.2, penalty=0.5)
problem.subject_to(s == 1.1, at="end")
