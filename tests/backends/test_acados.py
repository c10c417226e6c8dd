"""The acados back end against published optima, exact solutions and IPOPT."""

import importlib
import importlib.util

import casadi as ca
import numpy as np
import pytest

import codegen

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("_codegen_acados") is None, reason="needs the bundled acados"
)
OPTIMA = {"enzyme": -189.020158, "cstr": -0.25684046}


def bundled(name):
    return importlib.import_module(f"codegen.problems.{name}").problem


def every_feature(stiff):
    problem = codegen.Problem("features", grid=np.linspace(0, 1, 13) ** 1.3 * 2)
    end = problem.free_end_time(lower=1.0, upper=2.5)
    gain = problem.free_parameter("gain", lower=0.5, upper=1.2)
    x = problem.state("x", initial=1.0, lower=0.1)
    y = problem.state("y", initial=0.5, fast=stiff)
    z = problem.algebraic("z", guess=1.0)
    u = problem.control("u", lower=-1, upper=1, previous=0.0, max_move=0.4, move_penalty=0.1)
    target = problem.parameter("target", np.linspace(0.4, 0.6, 13))
    problem.equation(z**3 + z == 1 + x + 0.2 * u)
    problem.ode(x, -y * z + gain * u + 0.2 * ca.sin(problem.time))
    problem.ode(y, (x**2 / (1 + x) + 0.1 * u - y) / (1e-6 if stiff else 0.5))
    problem.minimize(running=(x - target) ** 2 + 0.05 * u**2, final=0.1 * end + z**2)
    problem.subject_to(x <= 0.7, name="soft", penalty=2.0)
    problem.subject_to(y >= 0.05, name="floor")
    late = ca.sqrt(problem.time - 0.2) * x  # NaN outside its window.
    problem.subject_to(late <= 0.35, name="late", during=(end / 2, end))
    problem.subject_to(x + y == 0.45, at="end", name="landing")
    return problem


@pytest.fixture(scope="module")
def faulty():
    """Each parameter can break it. As it stands, x' = u and the optimum is u = 1/2."""
    problem = codegen.Problem("faulty", horizon=1.0, intervals=10)
    x = problem.state("x", initial=0.0)
    u = problem.control("u", lower=-1, upper=1)
    spare = problem.control("spare")
    goal, price, root = map(problem.parameter, ("goal", "price", "root"), (0.5, 1.0, 1.0))
    problem.ode(x, ca.sqrt(root) * u)
    problem.minimize(running=u**2 + price * spare**2 - spare)
    problem.subject_to(x - goal >= 0, at="end", name="arrival")
    return codegen.build(problem, "full", "acados")


@pytest.fixture(scope="module")
def enzyme():
    return codegen.build(bundled("enzyme"), "lifted", "acados")


@pytest.mark.parametrize(
    ("name", "formulation", "most_iterations"),
    [
        ("enzyme", "lifted", 6),
        ("enzyme", "reduced", 6),
        ("enzyme", "full", 6),
        ("cstr", "lifted", 20),
        ("cstr", "full", 20),
    ],
)
def test_controls_replay_to_the_published_optimum(name, formulation, most_iterations):
    solver = codegen.build(bundled(name), formulation, "acados")
    solution = solver.solve()
    replayed = codegen.replay(bundled(name), solution)
    assert replayed.objective == pytest.approx(OPTIMA[name], rel=1e-5)
    assert solver.check.passed and solution.residual <= 1e-6
    # A wrong derivative in acados would cost iterations, not accuracy.
    assert solution.iterations <= most_iterations


def test_lifted_solution_lies_on_the_manifold(enzyme):
    solution = enzyme.solve(parameters={"eps": 1e-2})
    problem = bundled("enzyme")
    for k in range(0, 40, 3):
        given = {"s": solution["s"][k], "u": solution["u"][k], "eps": 1e-2}
        exact = codegen.manifold_point(problem, given, "zdp2")["c"]
        assert solution["c"][k] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("formulation", ["full", "lifted"])
def test_every_feature_agrees_with_ipopt(formulation):
    problem = every_feature(stiff=formulation == "lifted")
    solver, reference = (codegen.build(problem, formulation, b) for b in ("acados", "ipopt"))
    generator = np.random.default_rng(0)
    for _ in range(5):
        case = {
            "initial": {"x": generator.uniform(0.8, 1.1)},
            "previous": {"u": generator.uniform(-0.3, 0.3)},
            "bounds": {"gain": (0.5, generator.uniform(0.9, 1.3))},
        }
        found, expected = solver.solve(**case), reference.solve(**case)
        assert found.objective == pytest.approx(expected.objective, rel=1e-6)
        for name in ("x", "y", "z", "u", "gain", "tf"):
            np.testing.assert_allclose(found[name], expected[name], atol=1e-4)
        # Only exact first and second derivatives converge this fast.
        nearby = case | {"initial": {"x": case["initial"]["x"] + 1e-4}}
        assert solver.solve(**nearby, warm=True).iterations <= 3


@pytest.mark.parametrize(
    ("parameters", "status", "culprit"),
    [
        ({"goal": 3.0}, "infeasible", "arrival is missed by 2 at t = 1"),
        ({"price": 0.0}, "unbounded", "spare"),
        ({"root": -1.0}, "not_finite", "the equation of x"),
    ],
)
def test_failure_is_named_silently_and_leaves_no_trace(faulty, capfd, parameters, status, culprit):
    before = faulty.solve()
    np.testing.assert_allclose(before["u"], 0.5, atol=1e-6)
    with pytest.raises(codegen.SolveError, match=culprit) as failure:
        faulty.solve(parameters=parameters)
    assert failure.value.status == status
    after = faulty.solve()
    assert (after.iterations, after["u"].tobytes()) == (before.iterations, before["u"].tobytes())
    assert capfd.readouterr() == ("", "")


def test_wild_states_do_not_spoil_later_solves(enzyme, capfd):
    before = enzyme.solve()
    for s in (1e300, -1.0, 1e12, -0.999999, 1e150):
        try:
            enzyme.solve({"s": s}, warm=True)
        except codegen.SolveError as error:
            assert error.status != "ok"
        assert enzyme.solve()["u"].tobytes() == before["u"].tobytes()
    assert capfd.readouterr() == ("", "")


def test_budget_returns_controls_within_bounds(enzyme):
    solution = enzyme.solve({"s": 3.0}, bounds={"u": (1.0, 2.0)}, max_iterations=1)
    assert (solution.status, solution.iterations) == ("budget_spent", 1)
    assert solution["u"].min() >= 1 and solution["u"].max() <= 2


def test_bounds_may_meet_at_run_time(enzyme):
    reference = codegen.build(bundled("enzyme"), "lifted", "ipopt")
    found, expected = (solver.solve(bounds={"u": (2.0, 2.0)}) for solver in (enzyme, reference))
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


def test_warm_start_needs_fewer_iterations(enzyme):
    cold = enzyme.solve({"s": 1.02})
    enzyme.solve()
    warm = enzyme.solve({"s": 1.02}, warm=True)
    assert warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)


def test_real_time_iteration_is_right_to_second_order(enzyme):
    def error(change):
        exact = enzyme.solve({"s": 1 + change})["u"][0]
        enzyme.solve()
        enzyme.prepare()
        step = enzyme.feedback({"s": 1 + change})
        assert step.status == "step_taken"
        return abs(step["u"][0] - exact)

    assert error(0.2) / error(0.1) == pytest.approx(4, rel=0.25)
