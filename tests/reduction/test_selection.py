import casadi as ca
import numpy as np
import pytest

import codegen
from codegen.model.probes import probe
from codegen.reduction.selection import choose_split
from codegen.support.errors import ReductionError

ENZYME = [("S + E <=> C", 1e4, 5e3), ("C -> E + P", 1.0)]


def chosen(problem):
    """(fast names, slow names, number of laws)"""
    model = problem.freeze()
    split = choose_split(model, probe(model)[0])
    rows = np.vstack([split.slow, np.eye(len(model.states))[list(split.fast)], split.conserved])
    assert np.linalg.slogdet(rows)[0] != 0
    return [model.states[i].name for i in split.fast], split.slow_names(model), len(split.conserved)


def network(initial, reactions, horizon=10.0, intervals=20, **options):
    problem = codegen.Problem("network", horizon, intervals)
    reactor = codegen.Reactor(problem, initial, **options)
    for reaction in reactions:
        reactor.reaction(*reaction)
    return problem


def system(rates, horizon, **initial):
    problem = codegen.Problem("system", horizon, 20)
    states = [problem.state(name, value) for name, value in initial.items()]
    for state, rate in zip(states, rates(problem.time, *states), strict=True):
        problem.ode(state, rate)
    return problem


@pytest.mark.parametrize(
    ("reactions", "expected"),
    [
        ([("A <=> B", 2e4, 1e4), ("B ->", 1.0)], (["A"], ["A + B"], 0)),
        ([("2 A <=> B", 1e3, 1e5), ("B ->", 1.0)], (["B"], ["A + 2 B"], 0)),
        (
            [("A <=> B", 1e9, 2e9), ("B <=> C", 1e3, 3e3), ("C ->", 1.0)],
            (["B", "C"], ["A + B + C"], 0),
        ),
        # Equal rates in a chain leave a single eigenvector for two modes.
        ([("A -> B", 1.0), ("B -> C", 1e3), ("C ->", 1e3)], (["B", "C"], ["A"], 0)),
    ],
)
def test_slow_rows_are_what_the_fast_reactions_keep(reactions, expected):
    assert chosen(network({"A": 1.0}, reactions)) == expected


def test_laws_are_removed_before_the_gap_is_sought():
    assert chosen(network({"S": 1, "E": 0.1}, ENZYME)) == (["C"], ["P"], 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_choice_does_not_depend_on_units(seed):
    ua, ub, uc, second = 10.0 ** np.random.default_rng(seed).uniform(-8, 8, 4)

    def rates(t, a, b, c):
        net, loss = 2e4 * a / ua - 1e4 * b / ub, b / ub
        return np.array([-ua * net, ub * (net - loss), uc * (loss - 0.5 * c / uc)]) / second

    model = system(rates, 10 * second, a=ua, b=0.0, c=0.0).freeze()
    split = choose_split(model, probe(model)[0])
    rows = split.slow * [ua, ub, uc]
    assert split.fast == (0,)
    assert rows / rows.max(axis=1, keepdims=True) == pytest.approx(np.array([[1, 1, 0], [0, 0, 1]]))


def test_volumes_that_are_parameters_weigh_the_pool():
    problem = codegen.Problem("compartments", 10.0, 20)
    a, b = problem.state("a", 1.0), problem.state("b", 0.0)
    problem.ode(a, 1e4 * (b - a) / problem.parameter("small", 1.0))
    problem.ode(b, 1e4 * (a - b) / problem.parameter("large", 4.0) - 0.3 * b)
    assert chosen(problem) == (["a"], ["a + 4 b"], 0)


@pytest.mark.parametrize(("intervals", "fast"), [(10, ["y", "z"]), (4000, ["z"])])
def test_of_two_gaps_the_one_that_suits_the_grid_is_taken(intervals, fast):
    problem = codegen.Problem("two gaps", 1.0, intervals)
    x, y, z = (problem.state(name, 1.0) for name in "xyz")
    problem.ode(x, y - 2 * x)
    problem.ode(y, 2e3 * (z - y))
    problem.ode(z, 1e7 * (x - z))
    assert chosen(problem)[0] == fast


def test_marks_are_kept_even_without_a_gap():
    problem = network({"A": 1, "B": 0}, [("A <=> B", 1, 2), ("B -> C", 1)], fast=["A"])
    assert chosen(problem) == (["A"], ["B", "C"], 0)


def test_a_law_among_the_marks_is_removed():
    problem = network({"S": 1, "E": 0.1, "C": 0}, ENZYME, fast=["E", "C"])
    assert chosen(problem) == (["C"], ["S", "P"], 1)


def swapping(t, x, y):
    k = ca.if_else(t < 1, 1e3, 1)
    return k * (1 - x), 1e3 / k * (2 - y)


@pytest.mark.parametrize(
    ("rates", "horizon", "message"),
    [
        (lambda t, x, y: (-x, x - 2 * y), 1000, "no gap"),
        (lambda t, x, y: (-1e3 * x, -y), 1e-3, "no gap"),
        (lambda t, x, y: (50 * y, -50 * x), 1, "no gap"),
        (lambda t, x, y: (0, 0), 1, "fewer than two modes"),
        (lambda t, x, y: (-1e9 * x, -1e6 * y), 1, "no useful gap"),
        (lambda t, x, y: (-1e9 * x, -6.39e3 * y), 1, "would need 160 explicit steps"),
        (
            lambda t, x, y: (1e4 * ca.exp(-5 * t) * (y - x), -y),
            3,
            "closes .* t = 1.8. it is only 1",
        ),
        (lambda t, x, y: (1e3 * (x - x**3 / 3 + y), -x), 3, "closes .* fast modes grows"),
        (swapping, 2, "closes .* others are fast"),
        (lambda t, x, y: (300 * (ca.sin(400 * t) - x), -y), 1, "expected error"),
    ],
)
def test_a_refusal_says_why_and_what_to_do(rates, horizon, message):
    with pytest.raises(ReductionError, match=f'{message}.*formulation="full"'):
        chosen(system(rates, horizon, x=2.0, y=2 / 3))


def test_an_ignition_inside_the_first_interval_is_no_initial_layer():
    problem = system(lambda t, x, y: (1e4 * x * (1 - x), x - y), 10, x=1e-9, y=0.0)
    with pytest.raises(ReductionError, match="closes along the solution"):
        chosen(problem)
