import signal
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import codegen
from codegen.backends.exchange import Request
from codegen.backends.ipopt.engine import IpoptEngine
from codegen.backends.ipopt.nlp import formulate
from codegen.builder.formulations import formulate as formulate_stages
from codegen.builder.options import Options
from codegen.problems import enzyme
from codegen.transcription.interval import discretize


def everything():
    """One of each kind of variable, cost and constraint."""
    problem = codegen.Problem("everything", horizon=1.0, intervals=5)
    x = problem.state("x", initial=1.0, lower=0)
    y = problem.state("y", initial=0.5, upper=2, fast=True)
    a = problem.algebraic("a", guess=1.0)
    u = problem.control("u", lower=0, upper=2, previous=0.5, max_move=0.6, move_penalty=0.1)
    k = problem.free_parameter("k", lower=0.5, upper=2)
    end = problem.free_end_time(0.5, 2)
    problem.equation(a**3 + a == 1 + x)
    problem.ode(x, -k * y * a + u * (1 + problem.time))
    problem.ode(y, 1e4 * (x + u - (1 + x) * y))
    problem.minimize(running=(x - 0.6) ** 2 + 0.1 * u**2, final=(k - 1) ** 2 + (end - 1) ** 2)
    problem.subject_to(x * y <= 0.45, during=(0.4 * end, end), penalty=3.0)
    problem.subject_to(x**2 + a == 1.3, at="end")
    return problem


def stages_of(problem, formulation):
    return formulate_stages(problem.freeze(), Options(formulation=formulation, backend="ipopt"))[0]


@pytest.fixture(scope="module", params=["full", "lifted"])
def stages(request):
    return stages_of(everything(), request.param)


@pytest.fixture(scope="module")
def lifted():
    return codegen.build(enzyme.problem, "lifted", "ipopt")


def test_assembled_derivatives_equal_those_of_casadi(stages):
    program = formulate(stages, discretize(stages), nested=False)
    x, p, f, g = (program.nlp[key] for key in "xpfg")
    generator = np.random.default_rng(0)
    at = [generator.uniform(0.5, 1.5, symbol.numel()) for symbol in (x, p)]
    weight, multipliers = 0.7, generator.normal(size=g.numel())
    hessian = ca.triu(ca.hessian(weight * f + ca.dot(ca.DM(multipliers), g), x)[0])
    expected = ca.Function("plain", [x, p], [ca.gradient(f, x), ca.jacobian(g, x), hessian])(*at)
    ours = program.derivatives
    found = (
        ours["grad_f"](*at)[1],
        ours["jac_g"](*at)[1],
        ours["hess_lag"](*at, weight, multipliers),
    )
    for mine, theirs in zip(found, expected, strict=True):
        size = np.abs(theirs.full()).max()
        np.testing.assert_allclose(mine.full(), theirs.full(), rtol=1e-9, atol=1e-14 * size)


def test_shooting_and_collocation_share_their_optimum(stages):
    shooting, collocation = IpoptEngine(stages, nested=True), IpoptEngine(stages, nested=False)
    assert shooting.size < collocation.size
    first, second = shooting.solve(Request()), collocation.solve(Request())
    assert first.status == second.status == 0
    assert first.objective == pytest.approx(second.objective, rel=1e-8)
    np.testing.assert_allclose(first.table, second.table, atol=1e-5)


def test_the_objective_is_that_of_the_full_model():
    problem = everything()
    solution = codegen.build(problem, "full", "ipopt").solve()
    assert solution.objective == pytest.approx(
        codegen.replay(problem, solution).objective, rel=1e-5
    )
    assert abs(np.diff([0.5, *solution["u"]])).max() <= 0.6 + 1e-8


def integrator(intervals=4, **bounds):
    problem = codegen.Problem("integrator", horizon=1.0, intervals=intervals)
    problem.ode(problem.state("x", initial=0.0), problem.control("u", **bounds))
    return problem


@pytest.mark.parametrize("intervals", [1, 7])
def test_an_exact_optimum(intervals):
    problem = integrator(intervals, move_penalty=1.0)
    problem.minimize(running=problem["u"] ** 2, final=(problem["x"] - 2) ** 2)
    solution = codegen.build(problem, "full", "ipopt").solve()
    np.testing.assert_allclose(solution["u"], 1.0, atol=1e-8)
    assert solution.objective == pytest.approx(2.0)


def test_infeasibility_is_named_quietly(capfd):
    problem = integrator(lower=0, upper=1)
    problem.minimize(running=problem["u"] ** 2)
    problem.subject_to(problem["x"] >= 1.5, at="end", name="target")
    with pytest.raises(codegen.SolveError, match=r"target is missed by 0\.5 at t = 1") as failure:
        codegen.build(problem, "full", "ipopt").solve()
    assert failure.value.status == "infeasible"
    assert capfd.readouterr() == ("", "")


def test_an_unbounded_cost_is_no_success(capfd):
    problem = integrator()
    problem.minimize(final=-problem["x"])
    with pytest.raises(codegen.SolveError) as failure:
        codegen.build(problem, "full", "ipopt").solve()
    assert failure.value.status == "unbounded"
    assert capfd.readouterr() == ("", "")


def test_a_failed_solve_does_not_spoil_the_next(lifted, capfd):
    good = lifted.solve()
    with pytest.raises(codegen.SolveError):
        lifted.solve(parameters={"eps": 0.0})
    again = lifted.solve(warm=True)
    assert (again.objective, again.iterations) == (good.objective, good.iterations)
    assert capfd.readouterr() == ("", "")


def test_a_warm_start_saves_iterations(lifted):
    cold = lifted.solve({"s": 1.1})
    lifted.solve()
    warm = lifted.solve({"s": 1.1}, warm=True)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)
    assert warm.iterations < cold.iterations


def test_a_spurious_root_is_not_accepted():
    """Here the first run ends on another root of the manifold equation, with a better objective."""
    case = {"s": 0.1, "c": 0.9}, {"eps": 0.1}
    found, expected = (
        codegen.build(enzyme.problem, "lifted", backend, "zdp3").solve(*case)
        for backend in ("ipopt", "embedded")
    )
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)


def test_budgets(lifted):
    stopped = lifted.solve(max_iterations=2)
    assert (stopped.status, stopped.iterations) == ("budget_spent", 2)
    assert lifted.solve(time_limit=1e-9).status == "budget_spent"
    assert lifted.solve().status == "ok"


def test_ctrl_c_inside_ipopt_ends_the_program():
    script = """
import os, signal, casadi as ca
from codegen.numerics.ipopt import make_ipopt, run_ipopt
x = ca.SX.sym("x", 50)
solver = make_ipopt({"x": x, "f": ca.sum1(ca.fabs(x - 0.3))}, {"ipopt.max_iter": 10**7})
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.2)
while True:
    run_ipopt(solver)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert ended.returncode == -signal.SIGINT
