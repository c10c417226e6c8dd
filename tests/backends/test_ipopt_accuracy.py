import math
import pickle

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import codegen
from codegen.backends.exchange import Request, Status
from codegen.backends.ipopt.engine import IpoptEngine
from codegen.builder.formulations import formulate
from codegen.builder.options import Options
from codegen.problems import enzyme


def on_ipopt(problem, **options):
    return codegen.build(problem, backend="ipopt", **options)


def stages_of(problem):
    return formulate(problem.freeze(), Options(formulation="full", backend="ipopt"))[0]


def by_scipy(solution, start, rates):
    """The integral of the last of `rates(state, control)` under a solution's controls."""
    state = [*start, 0.0]
    for first, last, u in zip(solution.t, solution.t[1:], solution["u"], strict=False):
        run = solve_ivp(
            lambda _, z, u: rates(z, u),
            (first, last),
            state,
            "LSODA",
            args=(u,),
            rtol=1e-10,
            atol=1e-12,
        )
        state = run.y[:, -1]
    return state[-1]


def monod():
    problem = codegen.Problem("monod", horizon=4.0, intervals=4)
    s, u = problem.state("s", 1.0), problem.control("u", 0, 1)
    problem.ode(s, u - 2 * s / (problem.parameter("K", 0.01) + s))
    problem.minimize(running=s + (u - 0.1) ** 2)
    return problem


def tracking(law=lambda u: u, cost=lambda x, u: (x - 1) ** 2 + 0.01 * u**2, **control):
    problem = codegen.Problem("tracking", horizon=2.0, intervals=10)
    x, u = problem.state("x", 0.0), problem.control("u", **control)
    problem.ode(x, law(u) - x)
    problem.minimize(running=cost(x, u))
    return problem


@pytest.fixture(scope="module")
def lifted():
    return on_ipopt(enzyme.problem, formulation="lifted")


def test_an_accurate_solution_stays_the_solvers_own(lifted):
    solution = lifted.solve()
    assert (solution.formulation, solution.corrected) == ("lifted", False)
    assert 0 < solution.error < 1e-3


def test_a_closed_gap_is_estimated_and_corrected(lifted):
    case = {"parameters": {"eps": 10.0}}
    plain = lifted.solve(**case, accuracy=None)
    true = codegen.replay(enzyme.problem, plain).objective
    assert plain.formulation == "lifted" and plain.error >= abs(plain.objective / true - 1) > 0.1

    corrected = pickle.loads(pickle.dumps(lifted)).solve(**case, trace=True)
    replayed = codegen.replay(enzyme.problem, corrected).objective
    assert (corrected.formulation, corrected.backend) == ("full", "ipopt")
    assert corrected.objective == pytest.approx(replayed, rel=1e-3) and replayed < true
    assert corrected.trace[-1].iteration == corrected.iterations > plain.iterations


def test_a_warm_start_goes_on_from_the_correction(lifted):
    cold = lifted.solve(parameters={"eps": 10.0})
    warm = lifted.solve(parameters={"eps": 10.0}, warm=True)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)
    assert warm.formulation == "full" and warm.iterations < cold.iterations
    assert lifted.solve().formulation == "lifted"


@pytest.mark.parametrize("more", [0, 2])
def test_a_correction_keeps_the_budget(lifted, more):
    plain = lifted.solve(parameters={"eps": 10.0}, accuracy=None)
    stopped = lifted.solve(parameters={"eps": 10.0}, max_iterations=plain.iterations + more)
    assert (stopped.status, stopped.iterations) == ("budget_spent", plain.iterations + more)
    assert stopped.objective == plain.objective


@pytest.mark.parametrize(("constant", "accuracy"), [(0.01, 1e-3), (1e-4, 1e-3), (0.01, 1e-6)])
def test_a_depleted_substrate_is_resolved(constant, accuracy):
    def rates(z, u):
        return [u - 2 * z[0] / (constant + z[0]), z[0] + (u - 0.1) ** 2]

    solution = on_ipopt(monod()).solve(parameters={"K": constant}, accuracy=accuracy)
    assert solution.error <= accuracy
    assert solution.objective == pytest.approx(by_scipy(solution, [1.0], rates), rel=accuracy)


def test_what_cannot_be_corrected_names_cause_and_remedy():
    """The ripple has more periods than an interval may have steps."""
    problem = codegen.Problem("ripple", horizon=1.0, intervals=2)
    x, u = problem.state("x", 1.0), problem.control("u", 0, 1)
    problem.ode(x, -x + problem.parameter("ripple", 0.0) * ca.sin(3000 * problem.time))
    problem.minimize(running=x**2 + (u - 0.5) ** 2)
    with pytest.raises(codegen.SolveError, match=r"too many .* steps.*more intervals") as failure:
        on_ipopt(problem).solve(parameters={"ripple": 1000.0})
    solution = failure.value.solution
    assert solution.status == "inaccurate" and solution.error > 1e-3
    np.testing.assert_allclose(solution["u"], 0.5, atol=1e-6)


@pytest.mark.parametrize(("rate", "start"), [(5, 0.01), (5, 0.5), (12, 1e-3)])
def test_an_unstable_plant_gets_the_optimum_of_riccati(rate, start):
    problem = codegen.Problem("unstable", horizon=6.0, intervals=60)
    x, u = problem.state("x", start), problem.control("u", -5, 5)
    problem.ode(x, rate * x + u)
    problem.minimize(running=x**2 + u**2, final=10 * x**2)
    # Van Loan's exponential gives one interval's transition and cost.
    held, weight = np.array([[rate, 1], [0, 0]]), 10.0
    both = expm(0.1 * np.block([[-held.T, np.eye(2)], [np.zeros((2, 2)), held]]))
    for _ in range(60):
        cost = both[2:, 2:].T @ both[:2, 2:] + weight * np.outer(both[2, 2:], both[2, 2:])
        weight = cost[0, 0] - cost[0, 1] ** 2 / cost[1, 1]
    solution = on_ipopt(problem).solve()
    assert solution.objective == pytest.approx(weight * start**2, rel=1e-3)
    assert solution.error < 1e-3


@pytest.mark.parametrize("nested", [False, True])
def test_the_plain_engine_crosses_no_pole(nested):
    result = IpoptEngine(stages_of(monod()), nested).solve(
        Request(parameters={0: np.array([1e-3])})
    )
    assert result.status == Status.OK and math.isnan(result.error)
    assert result.table[0].min() > -1e-3


def test_an_absolute_error_is_minimised():
    solution = on_ipopt(tracking(cost=lambda x, u: ca.fabs(x - 1), lower=-3, upper=3)).solve()
    # In continuous time, u = 3 until x = 1 at t = log(1.5), and u = 1 from there.
    assert 1 < solution.objective / (1 - 2 * math.log(1.5)) < 1.01


def test_a_dead_band_is_left():
    problem = tracking(lambda u: 5 * ca.fmax(u - 0.6, 0), lower=0, upper=1)
    smooth = tracking(lambda u: 5 * (u - 0.6), lower=0.6, upper=1)
    expected = on_ipopt(smooth).solve().objective
    assert on_ipopt(problem).solve().objective == pytest.approx(expected, rel=1e-4)


def test_redundant_equalities_are_solved_and_contradictory_ones_are_not():
    problem = codegen.Problem("hold", horizon=1.0, intervals=10)
    x, y, u = problem.state("x", 1.0), problem.state("y", 1.0), problem.control("u", 0, 3)
    problem.ode(x, u - x)
    problem.ode(y, x - y)
    problem.minimize(running=u**2)
    problem.subject_to(x + y == 2, name="hold")
    problem.subject_to(x - y == 0, name="same")
    solver = on_ipopt(problem)
    np.testing.assert_allclose(solver.solve()["u"], 1, atol=1e-5)
    with pytest.raises(codegen.SolveError, match="is missed by") as failure:
        solver.solve(bounds={"same": (0.5, 0.5)})
    assert failure.value.status == "infeasible"


@pytest.mark.parametrize("huge", [1e12, 1e20])
def test_a_huge_bound_is_none(huge):
    free = on_ipopt(tracking()).solve()
    opened = on_ipopt(tracking(lower=-1, upper=3)).solve(bounds={"u": (-huge, huge)})
    assert opened.objective == pytest.approx(free.objective, rel=1e-6)


@pytest.mark.parametrize("nested", [False, True])
def test_steps_follow_a_pulse_that_moves(nested):
    problem = codegen.Problem("pulse", horizon=2.0, intervals=2)
    x, u, t = problem.state("x", 0.0), problem.control("u", -1, 1), problem.time
    at = problem.parameter("at", 0.3)
    problem.ode(x, ca.if_else(ca.logic_and(t >= at, t < at + 0.01), 100, 0))
    problem.minimize(running=x + u**2)
    stages = stages_of(problem)
    np.testing.assert_allclose(stages.discretization.switch_times, [0.15, 0.155])
    engine = IpoptEngine(stages, nested)
    for time, start in [(0.3, 0.0), (0.995, 0.0), (1.0, 0.0), (1.7, 0.25)]:
        request = Request(parameters={0: np.array([time])}, start_time=start, warm=True)
        assert engine.solve(request).objective == pytest.approx(2 + start - time - 0.005, rel=1e-7)


def test_a_maximum_at_a_symmetric_start_is_left():
    problem = codegen.Problem("heater", horizon=1.0, intervals=4)
    x, u = problem.state("x", 0.0), problem.control("u", -3, 3)
    problem.ode(x, u**2)
    problem.minimize(final=(x - problem.parameter("wanted", -1.0)) ** 2)
    solver = on_ipopt(problem)
    assert solver.solve().objective == pytest.approx(1)
    for warm in (True, False):
        assert solver.solve(parameters={"wanted": 2.0}, warm=warm)["x"][-1] == pytest.approx(2)
