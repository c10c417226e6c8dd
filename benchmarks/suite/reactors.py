"""Reactors and populations that are not stiff."""

import runpy
from pathlib import Path

import casadi as ca

from benchmarks.suite.case import Case, Sampler
from codegen import Problem


def _example(name: str) -> Problem:
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))["problem"]


def parallel_reactions() -> Case:
    """A cost at the end alone, and a control that runs into its bound."""
    return Case(_example("parallel_reactions"), Sampler({"A": (0.1, 10), "B": (0, 0.5)}))


def klatt_engell() -> Case:
    """Bad scaling, Arrhenius rates, a soft limit and penalties on moves."""
    initial = {"A": (0.4, 1.6), "B": (0.3, 1.1), "T": (115, 141), "T_jacket": (110, 138)}
    parameters = {"A_feed": (4.5, 5.7), "T_feed": (120, 135), "B_wanted": (0.5, 1.0)}
    return Case(_example("klatt_engell"), Sampler(initial, parameters))


def catalyst_mixing() -> Case:
    """Bang, singular, bang: two catalysts along a tube (Gunn and Thomas 1965)."""
    problem = Problem("catalyst_mixing", horizon=1.0, intervals=50)
    a = problem.state("a", initial=1.0)
    b = problem.state("b", initial=0.0)
    blend = problem.control("blend", lower=0, upper=1)
    back = problem.parameter("back", 10.0)
    problem.ode(a, blend * (back * b - a))
    problem.ode(b, blend * (a - back * b) - (1 - blend) * b)
    problem.minimize(final=a + b - 1)
    return Case(problem, Sampler({"a": (0.5, 1.0), "b": (0, 0.15)}, {"back": (3, 15)}))


def hicks_ray() -> Case:
    """An exothermic tank is brought to an unstable steady state (Hicks and Ray 1971)."""
    problem = Problem("hicks_ray", horizon=10.0, intervals=50)
    c = problem.state("c", initial=0.1367, lower=0, upper=1)
    heat = problem.state("T", initial=0.7293, lower=0.1)
    coolant = problem.control("coolant", lower=0, upper=1000)
    residence = problem.parameter("residence", 20.0)
    rate = 300 * ca.exp(-5 / heat) * c
    cooling = 1.95e-4 * coolant * (heat - 0.3816)
    problem.ode(c, (1 - c) / residence - rate)
    problem.ode(heat, (0.3947 - heat) / residence + rate - cooling)
    problem.minimize(
        running=1e6 * (c - 0.2632) ** 2 + 2e3 * (heat - 0.6519) ** 2 + 1e-3 * (coolant - 455) ** 2
    )
    return Case(problem, Sampler({"c": (0.08, 0.4), "T": (0.6, 0.78)}, {"residence": (16, 24)}))


def fed_batch() -> Case:
    """Secreted protein from yeast (Park and Ramirez 1988): singular arcs, inhibited rates."""
    problem = Problem("fed_batch", horizon=15.0, intervals=60)
    secreted = problem.state("secreted", initial=0.0)
    protein = problem.state("protein", initial=0.0)
    cells = problem.state("cells", initial=1.0)
    glucose = problem.state("glucose", initial=5.0, lower=0)
    volume = problem.state("volume", initial=1.0)
    feed = problem.control("feed", lower=0, upper=2)
    strength = problem.parameter("strength", 20.0)
    growth = 21.87 * glucose / ((glucose + 0.4) * (glucose + 62.5))
    expression = glucose * ca.exp(-5 * glucose) / (0.1 + glucose)
    secretion = 4.75 * growth / (0.12 + growth)
    dilution = feed / volume
    problem.ode(secreted, secretion * (protein - secreted) - dilution * secreted)
    problem.ode(protein, expression * cells - dilution * protein)
    problem.ode(cells, (growth - dilution) * cells)
    problem.ode(glucose, -7.3 * growth * cells + dilution * (strength - glucose))
    problem.ode(volume, feed)
    problem.minimize(final=-secreted * volume)
    initial = {"cells": (0.7, 1.3), "glucose": (3, 7), "volume": (0.8, 1.2)}
    return Case(problem, Sampler(initial, {"strength": (17, 23)}))


def fishing() -> Case:
    """Lotka-Volterra fishing (Sager 2005): a singular arc on an oscillating system."""
    problem = Problem("fishing", horizon=12.0, intervals=60)
    prey = problem.state("prey", initial=0.5, lower=0)
    predator = problem.state("predator", initial=0.7, lower=0)
    effort = problem.control("effort", lower=0, upper=1)
    catch = problem.parameter("catch", 0.4)
    problem.ode(prey, prey * (1 - predator - catch * effort))
    problem.ode(predator, predator * (prey - 1 - 0.2 * effort))
    problem.minimize(running=(prey - 1) ** 2 + (predator - 1) ** 2)
    return Case(
        problem, Sampler({"prey": (0.3, 1.8), "predator": (0.3, 1.8)}, {"catch": (0.2, 0.6)})
    )


def tumour() -> Case:
    """Gompertz growth under a drug, in cells, mol/l and seconds: sizes from 1e-13 to 1e10."""
    day = 86400.0
    problem = Problem("tumour", horizon=30 * day, intervals=30)
    cells = problem.state("cells", initial=1e10, lower=1)
    drug = problem.state("drug", initial=0.0, upper=5e-8)
    exposure = problem.state("exposure", initial=0.0)
    dose = problem.control("dose", lower=0, upper=5e-13)
    kill = problem.parameter("kill", 30.0)
    problem.ode(cells, 0.01 / day * cells * ca.log(1e12 / cells) - kill * drug * cells)
    problem.ode(drug, dose - 0.3 / day * drug)
    problem.ode(exposure, drug)
    problem.minimize(final=cells)
    problem.subject_to(exposure <= 0.06, at="end")
    return Case(problem, Sampler({"cells": (1e8, 1e11), "drug": (0, 4e-8)}, {"kill": (10, 50)}))


def fractional_orders() -> Case:
    """A semi-batch with power-law rates whose feed holds the reactant: a state path equality."""
    problem = Problem("fractional_orders", horizon=2.0, intervals=40)
    a = problem.state("a", initial=1.0, lower=0)
    b = problem.state("b", initial=0.1, lower=0)
    feed = problem.control("feed", lower=0, upper=20)
    kelvin = problem.control("T", lower=300, upper=380)
    order = problem.parameter("order", 1.5)
    made = 4e3 * ca.exp(-2700 / kelvin) * a**order
    lost = 6e5 * ca.exp(-4700 / kelvin) * b**0.7
    problem.ode(a, feed - made)
    problem.ode(b, made - lost)
    problem.minimize(running=0.1 * feed**2, final=-b)
    problem.subject_to(a == 1)
    return Case(problem, Sampler({"a": (0.6, 1.05), "b": (0.01, 1.0)}, {"order": (0.5, 2.5)}))
