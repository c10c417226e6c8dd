"""Integration stays on the branch that the model means, against exact solutions and SciPy."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import codegen
from codegen.model.integration import Integrator
from codegen.numerics.integration import ROUGH, TIGHT
from codegen.numerics.signs import NonNegativity

KW = 1e-14


def protons(w):
    root = np.sqrt(w**2 + 4 * KW)
    return np.where(w > 0, (w + root) / 2, 2 * KW / (root + np.abs(w)))


BALANCES = [
    (lambda h, w: h - KW / h == w, {"guess": 1e-3}),
    (lambda h, w: h - KW / h == w, {"guess": 1e-3, "lower": 0}),
    (lambda h, w: h - KW / h == w, {"lower": 0}),
    (lambda h, w: h * h - w * h == KW, {"guess": 1e-7, "lower": 0}),
    (lambda h, w: h * h - w * h == KW, {"guess": 1e-7, "lower": 0, "upper": 1}),
]


@pytest.mark.parametrize(("balance", "options"), BALANCES)
@pytest.mark.parametrize("start", [-1e-3, 1e-3])
def test_a_titration_keeps_the_positive_root(balance, options, start):
    problem = codegen.Problem("ph", horizon=2, intervals=1)
    w = problem.state("w", start)
    problem.equation(balance(problem.algebraic("H", **options), w))
    problem.ode(w, -start)
    found = codegen.simulate(problem, [0, 0.5, 2])
    assert_allclose(found["H"], protons(start * (1 - found.t)), rtol=1e-6)


@pytest.mark.parametrize(("balance", "options"), BALANCES)
def test_a_jump_of_a_control_keeps_the_positive_root(balance, options):
    problem = codegen.Problem("ph", horizon=3, intervals=3)
    h, w = problem.algebraic("H", **options), np.array([-1e-3, 1e-3, -1e-2])
    problem.equation(balance(h, problem.control("w")))
    problem.ode(problem.state("x", 0.0), h)
    assert_allclose(codegen.simulate(problem, [0, 1, 2], {"w": w})["H"], protons(w), rtol=1e-6)


@pytest.mark.parametrize(
    ("equation", "options", "roots"),
    [
        (lambda a, x: a * a == x, {"guess": 1, "upper": 1.5}, [1, 2]),  # It breaks the bound.
        (lambda a, x: a * a == x, {"upper": 0}, [-1, -2]),
        (lambda a, x: a * a == x, {"guess": 0.1, "lower": -3, "upper": 0.5}, [-1, -2]),
        (lambda a, x: 1 / a == -x, {"guess": 1, "lower": 0}, [-1, -0.25]),  # None is inside.
    ],
)
def test_bounds_select_the_root_and_a_run_stays_on_it(equation, options, roots):
    problem = codegen.Problem("root", horizon=1, intervals=1)
    x = problem.state("x", 1.0)
    problem.ode(x, 3)
    problem.equation(equation(problem.algebraic("a", **options), x))
    assert_allclose(codegen.simulate(problem, [0, 1])["a"], roots, rtol=1e-8)


@pytest.mark.parametrize("tolerances", [TIGHT, ROUGH])
@pytest.mark.parametrize("half", [1e-2, 1e-6, 1e-9, 1e-13])
@pytest.mark.parametrize(("power", "feed"), [(1, 0.0), (1, 0.5), (2, 0.0), (2, 0.5)])
def test_a_saturating_rate_stops_when_its_substrate_is_gone(tolerances, half, power, feed):
    problem = codegen.Problem("monod", horizon=4, intervals=1)
    s, product = problem.state("s", 1.0), problem.state("product", 0.0)
    rate = 2 * s**power / (half**power + s**power)
    problem.ode(s, feed - rate)
    problem.ode(product, rate)
    none = np.empty((0, 2))
    path = Integrator(problem.freeze(), tolerances=tolerances).run(
        np.array([0.0, 2, 4]), np.array([1.0, 0]), none, none, none[:, 0]
    )
    rest = half * (feed / (2 - feed)) ** (1 / power)
    assert path.states.min() >= 0
    assert_allclose(path.states[:, -1], [rest, 1 + 4 * feed - rest], rtol=1e-4, atol=2e-5)


def test_a_pole_away_from_zero_is_not_crossed():
    problem = codegen.Problem("shifted", horizon=1, intervals=1)
    s = problem.state("s", 0.0)
    problem.ode(s, -2 * (s + 1) / (1e-7 + (s + 1)))
    none = np.empty((0, 1))
    path = Integrator(problem.freeze(), tolerances=ROUGH).run(
        np.array([0.0, 2]), np.zeros(1), none, none, none[:, 0]
    )
    assert path.states[0, -1] == pytest.approx(-1, abs=1e-5)


def test_a_removable_singularity_is_crossed():
    problem = codegen.Problem("gate", horizon=1, intervals=1)
    v = problem.state("v", -1.0)
    problem.ode(v, 1)
    problem.ode(problem.state("x", 0.0), v / (ca.exp(v) - 1) + v / 2 - v / 2 / ca.tanh(v / 2) + 1)
    assert_allclose(codegen.simulate(problem, [2.1])["x"], [2.1], rtol=1e-7)


def test_only_states_that_cannot_be_negative_are_proven_so():
    z, feed = ca.SX.sym("z", 5), ca.SX.sym("feed")
    s, b, x, v, fed_by_x = z.nonzeros()
    rate = s * b / (1e-3 + s) * ca.exp(x)
    rates = ca.vertcat(feed - rate, rate - b**2, v, -x, x - fed_by_x)
    system = ca.Function("f", [z, ca.SX.sym("a", 0), feed, ca.SX.sym("t")], [rates])
    proven = [NonNegativity(system).proven(np.ones(5, bool), np.array([u])) for u in (1, -1)]
    assert [np.flatnonzero(row).tolist() for row in proven] == [[0, 1], [1]]


@pytest.mark.parametrize("horizon", [1e4, 1e9])
def test_intermediates_that_live_between_two_samples_do_not_stop_a_run(horizon):
    def rates(factor, x, ii, enzyme, bound, middle):
        a, b, c = 121.267 * factor * x, 2.56984e12 * enzyme * ii, 77540.2 * bound
        return [-a, -a, -b, a - b + c, b - c, c - (6.96794e10 * enzyme + 0.00472749) * middle]

    start = [1e-9, 1.6e-7, 1.4e-6, 0, 0, 0]
    problem = codegen.Problem("clot", horizon, 1)
    states = [problem.state(f"c{i}", value) for i, value in enumerate(start)]
    for state, rate in zip(states, rates(*states), strict=True):
        problem.ode(state, rate)
    exact = solve_ivp(lambda _, c: rates(*c), (0, horizon), start, "LSODA", rtol=1e-9, atol=1e-22)
    found = codegen.simulate(problem, np.linspace(0, horizon, 6))
    assert_allclose([found[f"c{i}"][-1] for i in range(6)], exact.y[:, -1], rtol=1e-6, atol=1e-18)
