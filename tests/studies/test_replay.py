"""Replay against exact trajectories, and the check that rests on it."""

from dataclasses import replace

import numpy as np
import pytest

import codegen
from codegen.builder.check import check_solution
from codegen.problems.cstr import problem as cstr


@pytest.fixture(scope="module")
def thrown():
    """A ball whose height is limited at the nodes only, and peaks between them."""
    problem = codegen.Problem("thrown", horizon=2, intervals=1)
    height, speed = problem.state("height", initial=0, upper=0.1), problem.state("speed", initial=1)
    u = problem.control("u", lower=-5, upper=5)
    problem.ode(height, speed)
    problem.ode(speed, u)
    problem.minimize(running=height + (u + 1) ** 2 - 2 * u / 3)
    return problem, codegen.build(problem, "full", "ipopt").solve()


def test_a_violation_between_nodes_is_found(thrown):
    replayed = codegen.replay(*thrown)
    assert thrown[1]["u"] == pytest.approx([-1], abs=1e-6)
    assert replayed["speed"] == pytest.approx([1, -1], abs=1e-5)
    assert replayed.objective == pytest.approx(2 / 3 + 4 / 3, abs=1e-5)
    assert replayed.max_violation == pytest.approx(0.4, abs=1e-5)
    assert (replayed.violations[0].time, replayed.violations[0].at_nodes) == (1, 0)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"objective": 2.01}, "reports the objective 2.01"),
        ({"internal_residual": 1e-4}, "equations are off"),
        ({"u": [-0.9]}, "'height' is broken by 0.1"),
        ({"speed": [1, -0.9]}, "'speed' is off"),
    ],
)
def test_a_success_that_the_full_model_contradicts_fails(thrown, change, told):
    model, solution = thrown[0].freeze(), thrown[1]
    assert check_solution(model, solution).passed
    if set(change) <= set(solution):
        change = {"columns": solution.columns | {k: np.array(v) for k, v in change.items()}}
    assert told in "; ".join(check_solution(model, replace(solution, **change)).faults)


def test_a_poor_reduction_warns_when_it_is_built():
    with pytest.warns(codegen.CheckWarning, match="full model gives -0.2567"):
        assert not codegen.build(cstr, "lifted", manifold="qssa").check.passed


def test_a_solution_of_another_problem_is_refused(thrown):
    with pytest.raises(codegen.CodegenError, match="belongs to the problem 'thrown'"):
        codegen.replay(cstr, thrown[1])
