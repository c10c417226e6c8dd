"""Switches, pulses and peaks in time, against their exact instants and integrals."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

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
