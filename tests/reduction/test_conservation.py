import casadi as ca
import numpy as np
import pytest
from scipy.linalg import null_space

import codegen
from codegen.model.probes import probe
from codegen.reduction.conservation import conservation_laws, dependent_states
from codegen.reduction.decomposition import decompose
from codegen.reduction.split import combination_text


def laws_of(problem):
    model = problem.freeze()
    return conservation_laws(decompose(model.rhs), probe(model)[0])


def texts(problem):
    return [combination_text(law, problem.freeze()) for law in laws_of(problem)]


def network(initial, *reactions):
    problem = codegen.Problem("network", 1.0, 2)
    reactor = codegen.Reactor(problem, initial)
    for reaction in reactions:
        reactor.reaction(*reaction)
    return problem


@pytest.mark.parametrize("seed", range(12))
def test_laws_span_the_left_null_space_in_any_units(seed):
    random = np.random.default_rng(seed)
    stoichiometry = random.integers(-2, 3, (8, 5)) * (random.random((8, 5)) < 0.5)
    units = 10.0 ** random.uniform(-8, 8, 8)
    problem = codegen.Problem("random", 1.0, 1)
    amounts = [problem.state(f"z{i}", unit) / unit for i, unit in enumerate(units)]
    rates = [10 ** random.uniform(-9, 0) * ca.sin(amounts[j] + j) for j in range(5)]
    for i, unit in enumerate(units):
        problem.ode(
            f"z{i}", unit * sum(int(n) * r for n, r in zip(stoichiometry[i], rates, strict=True))
        )

    laws = laws_of(problem) * units
    laws /= np.abs(laws).max(axis=1, keepdims=True)
    assert len(laws) == np.linalg.matrix_rank(laws) == null_space(stoichiometry.T).shape[1]
    assert np.abs(laws @ stoichiometry).max() < 1e-12


def test_laws_are_the_elements_of_a_closed_vessel():
    problem = network(
        {"H2": 1, "O2": 1, "H2O": 0},
        ("H2 <=> 2 H", 2, 216),
        ("O2 <=> 2 O", 1, 337.5),
        ("H2O <=> H + OH", 1, 1400),
        ("H2 + O <=> H + OH", 1000, 10800),
    )
    assert texts(problem) == ["2 H2 + 2 H2O + H + OH", "2 O2 + H2O + O + OH"]


def test_a_difference_is_a_law_where_no_sum_is():
    assert texts(network({"A": 1, "B": 2}, ("A + B ->", 3.0))) == ["A - B"]


def test_a_slow_leak_beside_a_fast_reaction_breaks_the_law():
    fast = ("A <=> B", 1e9, 1e9)
    assert texts(network({"A": 1}, fast, ("B ->", 1e-9))) == []
    assert texts(network({"A": 1}, fast, ("B -> C", 1e-9))) == ["A + B + C"]


def test_constants_that_were_added_by_hand_still_give_whole_weights():
    problem = codegen.Problem("folded", 1.0, 2)
    a, b, c = (problem.state(name, 1.0) for name in "abc")
    problem.ode(a, -100 * a + 90 * b)
    problem.ode(b, 100 * a - (90 + 1e-6) * b)
    problem.ode(c, 1e-6 * b)
    assert laws_of(problem).tolist() == [[1, 1, 1]]


@pytest.mark.parametrize("declare", ["control", "parameter"])
def test_an_input_that_is_zero_for_now_breaks_the_law(declare):
    problem = network({"A": 1}, ("A -> B", 1.0))
    assert texts(problem) == ["A + B"]
    problem.add_rate("A", getattr(problem, declare)("feed", 0.0))
    assert texts(problem) == []


def test_the_most_abundant_state_follows_from_the_law():
    model = network({"trace": 1e-9, "bulk": 1.0}, ("trace <=> bulk", 1e3, 1e-6)).freeze()
    path = probe(model)[0]
    assert dependent_states(np.ones((1, 2)), path) == [1]
    assert dependent_states(np.ones((1, 2)), path, spared=[1]) == [0]
