"""Stiff problems, with their fast states marked."""

from benchmarks.suite.case import Case, Sampler
from codegen import Problem
from codegen.problems import cstr as bundled_cstr
from codegen.problems import enzyme as bundled_enzyme

_EPS = (1e-8, 1e-4)


def enzyme() -> Case:
    """The bundled enzyme."""
    return Case(bundled_enzyme.problem, Sampler({"s": (0.05, 8), "c": (0, 1)}, {"eps": _EPS}))


def cstr() -> Case:
    """The bundled stirred tank: a flat, indefinite cost and an end equality."""
    initial = {"c_A": (2e-4, 0.1), "c_B": (2e-4, 0.1), "V": (5e-3, 2e-2)}
    parameters = {"c_in": (0.5, 1.5), "k1": (80, 120), "k1_back": (70, 110), "weight": (0.5, 1.5)}
    return Case(bundled_cstr.problem, Sampler(initial, parameters))


def saturated_enzyme() -> Case:
    """An active constraint on a fast state: part of the enzyme must stay free."""
    problem = Problem("saturated_enzyme", horizon=4.0, intervals=40)
    s = problem.state("s", initial=0.5, lower=0)
    c = problem.state("c", initial=0.3, fast=True)
    product = problem.state("product", initial=0.0)
    feed = problem.control("feed", lower=0, upper=5)
    eps = problem.parameter("eps", 1e-6)
    most = problem.parameter("most", 0.7)
    problem.ode(s, feed - s + (s + 0.4) * c)
    problem.ode(c, (s - (s + 1) * c) / eps)
    problem.ode(product, 0.6 * c)
    problem.minimize(running=0.02 * feed**2, final=-product)
    problem.subject_to(c <= most)
    return Case(
        problem, Sampler({"s": (0, 1.1), "c": (0, 0.5)}, {"eps": _EPS, "most": (0.55, 0.8)})
    )


def photoreactor() -> Case:
    """The control enters the fast equation: light excites a dye, so that state jumps with it."""
    problem = Problem("photoreactor", horizon=3.0, intervals=30)
    reactant = problem.state("reactant", initial=1.0, lower=0)
    product = problem.state("product", initial=0.0)
    excited = problem.state("excited", initial=0.0, fast=True)
    light = problem.control("light", lower=0, upper=4)
    eps = problem.parameter("eps", 1e-6)
    price = problem.parameter("price", 0.02)
    problem.ode(reactant, -2 * excited * reactant)
    problem.ode(product, 2 * excited * reactant - 0.5 * excited * product - 0.1 * product)
    problem.ode(excited, (light * (1 - excited) - (1 + reactant) * excited) / eps)
    problem.minimize(running=price * light**2, final=-product)
    initial = {"reactant": (0.3, 2.5), "product": (0, 0.3)}
    return Case(problem, Sampler(initial, {"eps": _EPS, "price": (0.002, 0.1)}))


def radical_chain() -> Case:
    """A manifold equation with a second, unphysical root: radicals that end in pairs."""
    problem = Problem("radical_chain", horizon=4.0, intervals=40)
    initiator = problem.state("initiator", initial=0.5, lower=0)
    monomer = problem.state("monomer", initial=2.0, lower=0)
    radicals = problem.state("radicals", initial=0.5, fast=True)
    feed = problem.control("feed", lower=0, upper=2)
    eps = problem.parameter("eps", 1e-6)
    growth = problem.parameter("growth", 0.6)
    problem.ode(initiator, feed - 0.8 * initiator)
    problem.ode(monomer, -growth * radicals * monomer)
    problem.ode(radicals, (initiator - 2 * radicals**2 - 0.2 * radicals) / eps)
    problem.minimize(running=feed**2 + radicals**2)
    problem.subject_to(monomer <= 0.6, at="end")
    initial = {"initiator": (0.05, 1.5), "monomer": (1, 2.5), "radicals": (0, 1)}
    return Case(problem, Sampler(initial, {"eps": _EPS, "growth": (0.55, 1.0)}))


def davis_skodje() -> Case:
    """The model of Davis and Skodje (1999), steered so that its fast state tracks a ramp."""
    problem = Problem("davis_skodje", horizon=4.0, intervals=40)
    x = problem.state("x", initial=2.0, lower=0)
    y = problem.state("y", initial=0.6, fast=True)
    u = problem.control("u", lower=0, upper=3)
    gap = problem.parameter("gap", 1e5)
    problem.ode(x, u - x)
    problem.ode(y, -gap * y + ((gap - 1) * x + gap * x**2) / (1 + x) ** 2)
    problem.minimize(running=100 * (y - 0.3 - 0.1 * problem.time) ** 2 + 0.1 * u**2)
    return Case(problem, Sampler({"x": (0.1, 4), "y": (0, 1)}, {"gap": (1e4, 1e8)}))


def inhibited_enzyme() -> Case:
    """Two coupled fast complexes, a nonconvex yield and an end equality (Haldane kinetics)."""
    problem = Problem("inhibited_enzyme", horizon=6.0, intervals=40)
    s = problem.state("s", initial=3.0, lower=0)
    active = problem.state("active", initial=0.3, fast=True)
    blocked = problem.state("blocked", initial=0.3, fast=True)
    feed = problem.control("feed", lower=0, upper=3)
    eps = problem.parameter("eps", 1e-6)
    inhibition = problem.parameter("inhibition", 0.5)
    binding = s * (1 - active - blocked) - active
    blocking = inhibition * s * active - blocked
    problem.ode(s, feed - 2 * active - 0.2 * s)
    problem.ode(active, (binding - blocking) / eps)
    problem.ode(blocked, blocking / eps)
    problem.minimize(running=-10 * active + 0.2 * feed**2)
    problem.subject_to(s == 0.5, at="end")
    return Case(problem, Sampler({"s": (0.1, 5)}, {"eps": _EPS, "inhibition": (0.1, 1.0)}))
