import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import codegen
from codegen import CodegenError, Reactor, arrhenius, simulate

TIMES = np.array([0.0, 0.3, 1.0, 2.0])


@pytest.fixture
def problem():
    return codegen.Problem("test", horizon=2.0, intervals=4)


def test_a_reversible_reaction_relaxes_exactly(problem):
    reactor = Reactor(problem, {"α": 1.0, "H+": 0.0}, fast=["H+"])
    reactor.reaction("α <=> H+", forward=problem.parameter("k", 3.0), backward=1.0)
    assert_allclose(simulate(problem, TIMES)["α"], 0.25 + 0.75 * np.exp(-4 * TIMES), rtol=1e-8)
    states = problem.freeze().states
    assert [(s.fast, s.lower) for s in states] == [(False, -np.inf), (True, -np.inf)]


def test_a_half_order_reaction_runs_to_exhaustion(problem):
    Reactor(problem, {"A": 1.0}).reaction("0.5 A -> B", 8 / 3)
    expected = np.maximum(1 - 2 * TIMES / 3, 0) ** 2
    assert_allclose(simulate(problem, [*TIMES, 10])["A"], [*expected, 0], atol=1e-8)


def test_a_half_order_reaction_starts_from_zero(problem):
    Reactor(problem).reaction("0.5 A -> 0.5 A + B", 1.0)
    problem.add_rate("A", 1.0)
    assert_allclose(simulate(problem, TIMES)["B"], 2 / 3 * TIMES**1.5, atol=1e-7)


def test_any_rate_expression(problem):
    reactor = Reactor(problem)
    s = reactor.species("S", 2.0, lower=0)
    problem.output("v", reactor.reaction("S -> 2 P", rate=s / (0.5 + s)))
    result = simulate(problem, TIMES)
    assert_allclose(2 - result["S"] + 0.5 * np.log(2 / result["S"]), TIMES, atol=1e-8)
    assert_allclose(result["P"], 2 * (2 - result["S"]), atol=1e-9)
    assert result["v"][0] == pytest.approx(0.8)


def test_continuous_reactor(problem):
    q = problem.control("q", 0, 2)
    reactor = Reactor(problem, {"I": 1.0}, volume=2, inflow=2 * q, feed={"A": 4}, outflow=2 * q)
    reactor.reaction("A -> B", 3.0)
    result = simulate(problem, TIMES)
    assert "V" not in problem
    assert_allclose(result["A"], 1 - np.exp(-4 * TIMES), atol=1e-8)
    assert_allclose(result["A"] + result["B"], 4 - 4 * np.exp(-TIMES), atol=1e-8)
    assert_allclose(result["I"], np.exp(-TIMES), atol=1e-8)


@pytest.mark.parametrize("own_state", [False, True])
def test_fed_batch_reactor_matches_balances_in_amounts(problem, own_state):
    volume = problem.state("level", 2.0) if own_state else 2.0
    reactor = Reactor(problem, {"A": 1.0}, volume=volume, inflow=0.7, feed={"B": 3}, outflow=0.2)
    reactor.reaction("A + 2 B -> C", 1.5)

    def amounts(t, n):
        v = 2 + 0.5 * t
        return 1.5 * n[0] * n[1] ** 2 / v**2 * np.array([-1, -2, 1]) + [0, 2.1, 0] - 0.2 * n / v

    expected = solve_ivp(amounts, (0, 2), [2, 0, 0], t_eval=TIMES, rtol=1e-11, atol=1e-13).y
    result = simulate(problem, TIMES)
    found = [result[name] * result["level" if own_state else "V"] for name in "ABC"]
    assert_allclose(found, expected, atol=1e-8)


def test_adiabatic_temperature_rise(problem):
    kelvin = problem.state("T", 300.0)
    reactor = Reactor(problem, {"A": 2.0})
    reactor.reaction("A -> B", arrhenius(1e7, 4e4, kelvin), enthalpy=-50)
    problem.ode(kelvin, reactor.heat / 4)
    result = simulate(problem, TIMES)
    assert result["B"][-1] > 1.9
    assert_allclose(result["T"], 300 + 12.5 * result["B"], rtol=1e-9)
    with pytest.raises(CodegenError, match="after the last reaction"):
        reactor.reaction("B -> C", 1.0, enthalpy=-1)


def test_arrhenius():
    found = arrhenius(2.0, 1000.0, 400.0, exponent=0.5, gas_constant=1.987)
    assert float(found) == pytest.approx(40 * math.exp(-1000 / 1.987 / 400), rel=1e-14)
    assert float(arrhenius(1, 8314.46261815324, 1000)) == pytest.approx(1 / math.e, rel=1e-14)


def test_a_parameter_in_an_equation_is_not_consumed(problem):
    problem.parameter("O2", 2.0)
    problem.state("A", 1.0)
    Reactor(problem).reaction("A + O2 -> B", 1.5)
    assert_allclose(simulate(problem, TIMES)["A"], np.exp(-3 * TIMES), atol=1e-8)


def test_random_networks_match_their_stoichiometric_matrices():
    random = np.random.default_rng(0)
    for _ in range(20):
        left, right = random.integers(0, 4, (2, 6, 5))
        left[:, 0] += 1
        k, c = random.random((2, 6)), random.random(5)
        problem = codegen.Problem("random", 1.0, 1)
        reactor = Reactor(problem, dict(zip("ABCDE", c, strict=True)))
        for *rows, forward, backward in zip(left, right, *k, strict=True):
            sides = (" + ".join(f"{n}{'ABCDE'[i]}" for i, n in enumerate(r) if n) for r in rows)
            reactor.reaction(" <=> ".join(sides), forward, backward)
        model = problem.freeze()
        rates = k[0] * (c**left).prod(axis=1) - k[1] * (c**right).prod(axis=1)
        found = model.function(model.rhs)(c, [], [], [], [], 0).full().ravel()
        assert_allclose(found, (right - left).T @ rates, atol=1e-14)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda p: Reactor({"A": 1}), "needs a codegen.Problem"),
        (lambda p: Reactor(p, ["A"]), "must be a dict"),
        (lambda p: Reactor(p, {"A": -1}), "'A' is negative"),
        (lambda p: Reactor(p, {"A": math.nan}), "NaN"),
        (lambda p: Reactor(p, {"A": 1}, fast=["B"]), "named 'B'"),
        (lambda p: Reactor(p, volume=0), "volume must be positive"),
        (lambda p: Reactor(p, volume=1 + p.time), "volume must be"),
        (lambda p: Reactor(p, feed={"A": 1}), "give inflow="),
        (lambda p: Reactor(p, inflow=p.control("q"), feed={"q": 1}), "no state"),
        (lambda p: Reactor(p, inflow=p.parameter("V", 1)), "'V' is taken"),
        (lambda p: Reactor(p).reaction("A -> B"), "has no rate"),
        (lambda p: Reactor(p).reaction("A -> B", 1, rate=1), "only one"),
        (lambda p: Reactor(p).reaction("A <=> B", 1), "give backward="),
        (lambda p: Reactor(p).reaction("A -> B", 1, 1), "runs one way"),
        (lambda p: Reactor(p).reaction("A -> B", -1), "negative"),
        (lambda p: Reactor(p).reaction("A -> B", rate="k * A"), "number or an expression"),
        (lambda p: Reactor(p).reaction("2 H + M -> H2 + M", 1), "'M' in .* has no value"),
        (lambda p: Reactor(p).reaction("NO2 + hv -> NO + O", 1), "'hv' in .* has no value"),
        (lambda p: Reactor(p).heat, "enthalpy="),
        (lambda p: p.ode(Reactor(p).species("A"), 1), "add_rate"),
        (lambda p: arrhenius(1, 1, -20), "kelvin"),
    ],
)
def test_bad_input_names_its_cause(problem, action, message):
    with pytest.raises(CodegenError, match=message):
        action(problem)
