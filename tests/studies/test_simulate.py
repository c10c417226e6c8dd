import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from codegen import CodegenError, Problem, simulate


def tank():
    problem = Problem("tank", horizon=2.0, intervals=2)
    gain = problem.parameter("gain", 1.0)
    level = problem.state("level", initial=2 * gain)
    inflow = problem.control("inflow", lower=0, upper=4)
    leak = problem.free_parameter("leak", guess=0.0)
    problem.ode(level, gain * inflow - leak)
    problem.output("double", 2 * level)
    return problem


def integral(rate, times):
    problem = Problem("integral", 1.0, 1)
    problem.ode(problem.state("x", 0.0), rate(problem.time))
    return simulate(problem, times)["x"]


def test_controls_switch_at_nodes_and_keep_their_last_value():
    result = simulate(tank(), [0, 0.5, 0.5, 1, 1.5, 3], {"inflow": [1, 3]})
    assert_allclose(result["level"], [2, 2.5, 2.5, 3, 4.5, 9])
    assert_allclose(result["inflow"], [1, 1, 1, 3, 3, 3])
    assert_allclose(result["double"], 2 * result["level"])
    assert_allclose(result.t, [0, 0.5, 0.5, 1, 1.5, 3])
    assert set(result) == {"gain", "level", "inflow", "leak", "double"}


@pytest.mark.parametrize(
    ("arguments", "level"),
    [
        ({}, 6),
        ({"initial": {"level": 0}}, 4),
        ({"parameters": {"gain": 2}}, 12),
        ({"parameters": {"gain": [1, 2, 9]}}, 8),
        ({"parameters": {"leak": 1}}, 4),
    ],
)
def test_arguments_replace_the_defaults(arguments, level):
    assert simulate(tank(), 2, **arguments)["level"] == pytest.approx([level])


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        (lambda t: (t > 50) * (t < 50.001), 1e-3),
        (lambda t: ca.fmod(t, 24) < 0.001, 5e-3),
        (lambda t: t - ca.floor(t) > 0.999, 0.1),
        (lambda t: t > 0, 100),
    ],
)
def test_brief_pulses_are_not_stepped_over(rate, total):
    assert integral(rate, [100]) == pytest.approx([total], rel=1e-7)


def test_a_problem_without_states_gives_its_outputs():
    problem = Problem("clock", 1.0, 1)
    problem.output("square", problem.time**2)
    assert_allclose(simulate(problem, [0, 3])["square"], [0, 9])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"problem": "tank.xml"}, "needs a Problem"),
        ({"times": []}, "number of times"),
        ({"times": [1, 0]}, "must not decrease"),
        ({"times": [-1]}, "start at 0 or later"),
        ({"times": [np.nan]}, "NaN"),
        ({"controls": np.ones(2)}, "controls must be a dict"),
        ({"controls": {"inflo": 1}}, "Did you mean 'inflow'"),
        ({"controls": {"inflow": [1, 2, 3]}}, "has 3 values"),
        ({"initial": {"gain": 1}}, "no state named 'gain'"),
        ({"initial": {"level": np.inf}}, "infinite"),
        ({"parameters": {"level": 1}}, "no parameter named 'level'"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(CodegenError, match=cause):
        simulate(**{"problem": tank(), "times": [1], **arguments})
