import numpy as np
import pytest

import codegen
from benchmarks.peers.scaled import objective, trajectory
from benchmarks.problems import named
from benchmarks.simplify import substituted, unread_states, without_unread_states
from codegen.model.model import names


def cost(model):
    starts = np.array([[control.start or control.upper / 2] for control in model.controls])
    return objective(model, trajectory(model, np.tile(starts, model.intervals)))


@pytest.mark.parametrize(
    ("name", "unread"),
    [
        ("enzyme", []),
        ("pollu", ["CO", "CO2", "HNO3", "SO4"]),
        ("adm1_dae", ["I", "XI"]),
    ],
)
def test_dropping_unread_states_keeps_the_cost(name, unread):
    whole, lean = named(name).freeze(), without_unread_states(named(name)).freeze()
    assert names(lean.states) == [state for state in names(whole.states) if state not in unread]
    assert cost(lean) == pytest.approx(cost(whole), rel=1e-8)


def test_marks_and_constraints_survive():
    lean = without_unread_states(named("cstr")).freeze()
    assert [(s.name, s.fast) for s in lean.states] == [("c_A", True), ("c_B", False), ("V", False)]
    assert [(c.at, c.lower, c.upper) for c in lean.constraints] == [("end", 1e-2, 1e-2)]


def test_a_state_is_read_through_others_and_by_its_bounds():
    problem = codegen.Problem("chain", horizon=1.0, intervals=2)
    upstream = problem.control("u")
    for name, upper in {"a": None, "b": 2.0, "c": None, "d": None}.items():
        problem.ode(state := problem.state(name, 1.0, lower=0, upper=upper), upstream - state)
        upstream = state
    problem.minimize(running=problem["u"] ** 2)
    assert unread_states(problem.freeze()) == ["c", "d"]


@pytest.mark.parametrize(("name", "left"), [("distill", []), ("adm1_dae", ["H"])])
def test_only_explicit_algebraic_variables_are_substituted(name, left):
    model = named(name).freeze()
    assert names(substituted(model).algebraics) == left
    assert cost(substituted(model)) == pytest.approx(cost(model), rel=1e-8)
