"""Switches, pulses and peaks in time, against their exact instants and integrals."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

import codegen
from codegen.model.integration import Integrator
from codegen.model.switches import time_indicators

T, X, P = (ca.SX.sym(name) for name in "txp")
C, W = 33.3, 0.01
S = (T - C) / W


def instants(expression, end=100.0):
    """By bisection between 17 samples, as a compiled solver looks for them."""
    indicators = time_indicators(expression, T, X)
    assert not ca.depends_on(indicators, X)
    function = ca.Function("f", [T, P], [indicators])

    def between(a, b):
        if function(a, C).nonzeros() == function(b, C).nonzeros():
            return []
        middle = (a + b) / 2
        return [b] if b - a < 1e-9 else between(a, middle) + between(middle, b)

    samples = np.linspace(0, end, 17)
    return np.array([t for pair in pairwise(samples) for t in between(*pair)])


@pytest.mark.parametrize(
    ("expression", "wanted"),
    [
        (X * (T >= C) * (T < C + W), [C, C + W]),
        (ca.fabs(T - P) < W, [C - W, C + W]),
        ((T - C) * (T - C - W) < 0, [C, C + W]),
        (T**2 - (2 * C + W) * T + C * (C + W) < 0, [C, C + W]),
        (T**3 - 99 * T**2 + 3266 * T - 35904 < 0, [32, 33, 34]),
        (X * (T - C) * (T - C - W) < 0, [C, C + W]),
        (ca.fmax(0, 1 - S**2), [C - W, C + W]),
        (ca.fmod(T, 40) > 39.99, [39.99, 40, 79.99, 80]),
        (ca.ceil(T / 40) + ca.sign(T - C) + ca.remainder(T, 90), [C, 40, 45, 80]),
        (ca.cos(2 * np.pi * T / 6.25) > np.cos(2 * np.pi * W / 6.25), [50 - W, 50 + W]),
        (X * ca.exp(-(S**2)), [C]),
        (ca.exp(-X * (T - P) * (T - P)), [C]),
        (2 ** -(S**4), [C]),
        (1 / (1 + S**2), [C]),
        ((1 + S**2) ** -1.5, [C]),
        (ca.cosh(S) ** -2, [C]),
        (1 / (ca.exp(S) + ca.exp(-S)) ** 2, [C]),
        (ca.tanh(S) - ca.erf(S - 3), [C, C + 3 * W]),
        (1 / (1 + ca.exp(-S)), [C]),
        (ca.exp(-((ca.sin(np.pi * T / C) / W) ** 2)), [C, 2 * C, 3 * C]),
        (ca.exp(1e4 * (ca.cos(2 * np.pi * T / C) - 1)), [C, 2 * C, 3 * C]),
        (1 / (1 + ((ca.fmod(T, 50) - C) / W) ** 2), [C, C + 50]),
        (ca.cos(np.pi * T / C) ** 100, [C, 2 * C]),
    ],
)
def test_indicators_change_at_every_instant_that_matters(expression, wanted):
    found = instants(expression)
    assert [np.abs(found - t).min() for t in wanted] == pytest.approx([0] * len(wanted), abs=1e-7)


@pytest.mark.parametrize(
    "expression",
    [
        ca.fabs(X) + (X < P),
        X * ca.sin(T) + ca.cos(P * T) ** 2,
        ca.exp(-T) + X / ca.exp(T / P),
        (X - ca.sin(T)) ** 2 + T**3,
        X / (1 + T) + ca.sqrt(T) + ca.log(1 + T),
        X < T,
    ],
)
def test_smooth_forcing_and_switches_of_states_have_no_indicator(expression):
    assert time_indicators(expression, T, X).shape == (0, 1)


def test_one_instant_has_one_indicator():
    ways = [T < C, T >= C, T > C, ca.fabs(T - C), ca.tanh(S), ca.exp(-(((T - C) / 2) ** 2))]
    assert time_indicators(ca.vertcat(*ways), T, X).shape == (1, 1)


PULSES = [
    (ca.fabs(S) < 1, 2 * W),
    (T**2 - (2 * C + W) * T + C * (C + W) < 0, W),
    ((T > 50) * (T <= 50 + W) + (T >= 75 - W) * (T < 75), 2 * W),
    (ca.exp(-(S**2)), W * np.pi**0.5),
    (ca.exp(-(((T - 50) / 1e-5) ** 2)) / 1e-5, np.pi**0.5),
    (S**2 * ca.exp(-(S**2)), W * np.pi**0.5 / 2),
    (ca.fmax(S, 0) * ca.exp(-ca.fmax(S, 0)), W),
    (1 / (1 + S**2), W * (np.arctan(C / W) + np.arctan((100 - C) / W))),
    (ca.tanh(S) - ca.tanh(S - 2), 4 * W),
    (ca.exp(-(((ca.fmod(T, 10) - 5) / W) ** 2)), 10 * W * np.pi**0.5),
]


@pytest.mark.parametrize(("rate", "total"), PULSES)
@pytest.mark.parametrize("place", ["rate", "equation", "cost"])
def test_a_pulse_is_integrated_wherever_it_stands(rate, total, place):
    problem = codegen.Problem("pulse", horizon=100, intervals=4)
    x, pulse = problem.state("x", 0.0), ca.substitute(rate, T, problem.time)
    if place == "equation":
        problem.equation((a := problem.algebraic("a", guess=0.0)) + a**3 == pulse + pulse**3)
    problem.ode(x, a if place == "equation" else pulse * (place == "rate"))
    problem.minimize(running=pulse * (place == "cost"))
    none, breaks = np.empty((0, 4)), np.linspace(0, 100, 5)
    path = Integrator(problem.freeze(), (0.5, 1.0)).run(breaks, np.zeros(1), none, none, none[:, 0])
    assert path.times.tolist() == [t + dt for t in breaks[:-1] for dt in (0, 12.5, 25)]
    assert path.states[0, -1] + path.cost[-1] == pytest.approx(total, rel=1e-7)


def test_a_segment_that_ends_at_a_switch_takes_the_left_limit():
    problem = codegen.Problem("step", horizon=2, intervals=2)
    a = problem.algebraic("a", guess=0.0)
    problem.equation(a == 1 + (problem.time >= 1))
    problem.ode(problem.state("x", 0.0), a)
    none = np.empty((0, 2))
    path = Integrator(problem.freeze()).run(np.arange(3.0), np.zeros(1), none, none, none[:, 0])
    assert path.algebraics[0] == pytest.approx([1, 1, 2, 2])
    assert path.states[0] == pytest.approx([0, 1, 1, 3])


def test_simulate_replay_and_the_plant_see_the_same_bolus():
    def tank(dose):
        problem = codegen.Problem("tank", horizon=8, intervals=2)
        level, u, t = problem.state("level", 1.0), problem.control("u", -1, 1), problem.time
        problem.ode(level, -0.02 * level + dose * (t >= 6.5) * (t < 6.51))
        problem.minimize(running=u**2)
        return problem

    exact = np.exp(-0.16) + 500 / 0.02 * (np.exp(-0.02 * 1.49) - np.exp(-0.02 * 1.5))
    solver, plant = codegen.build(tank(0), "full", "ipopt"), tank(500)
    runs = [
        codegen.simulate(plant, [8]),
        codegen.replay(plant, solver.solve()),
        codegen.closed_loop(plant, solver, 2),
    ]
    assert [run["level"][-1] for run in runs] == pytest.approx([exact] * 3, rel=1e-8)
