import math

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from codegen import CodegenError, Problem, build
from codegen.model.validation import check_solvable


def decay(rate=2.0):
    problem = Problem("decay", horizon=4.0, intervals=2)
    k = problem.parameter("k", rate)
    x = problem.state("x", initial=3 * k, lower=0)
    problem.ode(x, -k * x)
    return problem


def test_costs_add_up_and_the_model_evaluates_them():
    problem = decay()
    problem.minimize(running=problem["x"], final=1)
    problem.minimize(running=problem.time, final=problem["x"] ** 2)
    model = problem.freeze()
    values = model.function(model.rhs, model.running, model.final)(5, [], [], 2, [], 0.5)
    assert [float(value) for value in values] == [-10, 5.5, 26]


def test_make_control_keeps_the_symbol_and_fixes_the_initial_state():
    problem = decay()
    before = problem["k"]
    assert ca.is_equal(problem.make_control("k", lower=0, upper=1), before)
    model = problem.freeze()
    (control,) = model.controls
    assert (control.lower, control.upper, control.start, model.parameters) == (0, 1, 1, ())
    assert_allclose(model.initial_state(np.empty(0), np.empty(0)), [6])


def test_constraints_hold_exactly_where_their_relations_do():
    relations = [lambda x: x <= 1, lambda x: 2 <= x, lambda x: x**2 >= x + 1, lambda x: x == 2]
    for relation in relations:
        problem = decay()
        problem.subject_to(relation(problem["x"]), during=(1, 9))
        model = problem.freeze()
        (constraint,) = model.constraints
        assert constraint.window == (0.25, 1.0)
        for x in [2.0, *np.random.default_rng(0).uniform(-3, 3, 20)]:
            value = float(model.function(constraint.expression)(x, [], [], 2, [], 0))
            assert (constraint.lower <= value <= constraint.upper) == relation(x)


def test_a_finer_grid_keeps_its_shape_and_parameter_profiles():
    problem = Problem("graded", grid=[0, 1, 4])
    problem.parameter("price", [1, 2, 3])
    model = problem.freeze(intervals=4)
    assert_allclose(model.grid * model.horizon, [0, 0.5, 1, 2.5, 4])
    assert_allclose(model.parameter_table(), [[1, 1, 2, 2, 3]])


def test_the_fingerprint_changes_with_the_last_bit_only():
    assert decay().freeze().fingerprint == decay().freeze().fingerprint
    assert decay().freeze().fingerprint != decay(math.nextafter(2, 3)).freeze().fingerprint


MISTAKES = {
    "horizon must be positive": lambda p: Problem("p", 0, 1),
    "intervals must be a whole number": lambda p: Problem("p", 1, 2.5),
    "between 1 and 100000": lambda p: Problem("p", 1, 10**9),
    "increase strictly": lambda p: Problem("p", grid=[0, 2, 1]),
    "grid disagrees": lambda p: Problem("p", 3, grid=[0, 1]),
    "non-empty string": lambda p: p.control(""),
    "unprintable": lambda p: p.control("a\nb"),
    "'x' is declared twice": lambda p: p.control("x"),
    "bounds of 'u' are crossed": lambda p: p.control("u", 2, 1),
    "outside its bounds": lambda p: p.state("y", -1, lower=0),
    "initial value of 'y' is NaN": lambda p: p.state("y", math.nan),
    "scale of 'u' must be positive": lambda p: p.control("u", scale=0),
    "give one number or 3 values": lambda p: p.parameter("q", [1, 2]),
    "Did you mean 'x'": lambda p: p["xx"],
    "no parameter named 'x'": lambda p: p.make_control("x"),
    "already has an equation": lambda p: p.ode("x", 1),
    "needs a state": lambda p: p.ode(p["k"], 1),
    "'y' has no equation": lambda p: p.state("y", 0),
    "must be a scalar": lambda p: p.minimize(ca.SX.ones(2)),
    "is a CasADi MX": lambda p: p.minimize(ca.MX.sym("m")),
    "'x', which is not declared": lambda p: p.minimize(decay()["x"]),
    "running cost contains NaN": lambda p: p.minimize(p["x"] * math.nan),
    "neither a parameter nor": lambda p: p.ode(p.state("y", p["x"]), 0),
    "must be a comparison": lambda p: p.subject_to(p["x"]),
    'at must be "path" or "end"': lambda p: p.subject_to(p["x"] <= 1, at="start"),
    "within the horizon": lambda p: p.subject_to(p["x"] <= 1, during=(5, 6)),
    "1 algebraic variables but 0": lambda p: p.algebraic("a"),
    "index is above 1": lambda p: (p.algebraic("a"), p.equation(p["x"] == 1)),
    "needs ==": lambda p: p.equation(p["x"] <= 1),
    "already free": lambda p: (p.free_end_time(1), p.free_end_time(1, name="other")),
    "nothing to optimise": lambda p: check_solvable(p.freeze()),
    "has no cost": lambda p: (p.control("u"), check_solvable(p.freeze())),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_mistakes_name_their_cause(cause):
    problem = decay()
    with pytest.raises(CodegenError, match=cause):
        MISTAKES[cause](problem)
        problem.freeze()


@pytest.mark.parametrize(
    ("arguments", "told"),
    [({"out": True}, "path of a folder"), ({"portable": "no"}, "True or False")],
)
def test_build_refuses_arguments_of_the_wrong_type(arguments, told):
    from codegen.problems.enzyme import problem

    with pytest.raises(CodegenError, match=told):
        build(problem, **arguments)
