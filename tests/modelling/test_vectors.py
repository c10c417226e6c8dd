"""Vector variables are their members."""

import casadi as ca
import numpy as np
import pytest

import codegen
from codegen.support.errors import InputError

TRAYS, START = 5, np.linspace(0.8, 0.2, 5)


def column(vectors):
    problem = codegen.Problem("column", 4.0, 8)
    if vectors:
        x = problem.state("x", START, lower=0, upper=1, size=TRAYS)
        y = problem.algebraic("y", 0.5, size=TRAYS)
        flows = problem.control("flow", [1, 2], 5, max_move=(-0.5, [1, 2]), size=2)
        holdup = problem.parameter("holdup", [2, 1, 1, 1, 2], size=TRAYS)
    else:
        x = ca.vertcat(*(problem.state(f"x[{i}]", z, 0, 1) for i, z in enumerate(START)))
        y = ca.vertcat(*(problem.algebraic(f"y[{i}]", 0.5) for i in range(TRAYS)))
        flows = ca.vertcat(
            *(problem.control(f"flow[{i}]", i + 1, 5, max_move=(-0.5, i + 1)) for i in range(2))
        )
        holdup = ca.vertcat(
            *(problem.parameter(f"holdup[{i}]", h) for i, h in enumerate([2, 1, 1, 1, 2]))
        )
    passed = flows[1] * y[1:] - flows[0] * x[:-1]
    rates = (ca.vertcat(passed, 0) - ca.vertcat(0, passed) + 0.3 * (0.5 - x)) / holdup
    balances = y * (1 + 0.6 * x) == 1.6 * x
    for i in [slice(None)] if vectors else range(TRAYS):
        problem.ode(x[i], rates[i])
        problem.equation(balances[i])
    problem.minimize(running=(x[0] - 0.9) ** 2 + 1e-3 * ca.sumsqr(flows))
    return problem


def test_a_column_of_vectors_gives_the_solver_of_its_scalar_form():
    problem = column(True)
    assert problem.freeze().fingerprint == column(False).freeze().fingerprint
    solver, start = codegen.build(problem, backend="ipopt"), np.linspace(0.7, 0.3, 5)
    holdups = np.tile([2.0, 1, 1, 1, 3], (9, 1))
    solution = solver.solve(
        {"x": start, "x[4]": 0.1}, {"holdup": holdups}, bounds={"flow": (None, [4, 3])}
    )
    by_member = solver.solve(
        {f"x[{i}]": z for i, z in enumerate([*start[:4], 0.1])},
        {"holdup[4]": 3},
        bounds={"flow[0]": (None, 4), "flow[1]": (None, 3)},
    )
    assert (solution["x"].shape, solution["flow"].shape) == ((9, 5), (8, 2))
    assert solution["x"][:, 3] == pytest.approx(by_member["x[3]"])
    path = codegen.simulate(
        problem,
        solution.t,
        {"flow": solution["flow"]},
        initial={"x": solution["x"][0]},
        parameters={"holdup": holdups[0]},
    )
    assert path["x"] == pytest.approx(solution["x"], abs=1e-3)


def test_outputs_measurements_and_events_take_columns():
    problem = codegen.Problem("pair", 1.0, 4)
    x = problem.state("x", problem.parameter("start", [1, 2], size=2), size=2)
    problem.ode("x", 0)
    problem.output("twice", 2 * x)
    problem.measurement("x", x, noise=[0.1, 0.2])
    problem.event(0.5, {"x": x[::-1]})
    assert codegen.simulate(problem, [0, 1])["twice"].tolist() == [[2, 4], [4, 2]]
    assert [one.noise for one in problem.freeze().measurements] == [0.1, 0.2]


def test_estimates_fits_and_manifold_points_go_by_the_vectors_name():
    problem = codegen.Problem("pair", 1.0, 5)
    x, c = problem.state("x", [1, 2], size=2), problem.state("c", 0, fast=True, size=2)
    u = problem.control("u", 0, 1, guess=0)
    problem.ode(x, u - problem.parameter("k", 1.0, size=2) * x)
    problem.ode(c, 1e6 * (x**2 - c))
    problem.measurement("x", x, noise=1e-3)
    problem.minimize(running=ca.sumsqr(x - 0.5) + u**2)
    assert codegen.manifold_point(problem, {"x": [2, 3]}, "qssa")["c"] == pytest.approx([4, 9])

    times = np.array([0.2, 0.5, 1])
    data = {"t": times, "x[0]": np.exp(-0.7 * times), "x[1]": 2 * np.exp(-1.2 * times)}
    fitted = codegen.fit(problem, data, ["k"])
    assert fitted.values["k"] == pytest.approx([0.7, 1.2], rel=1e-5)
    assert fitted.standard_errors["k"].shape == (2,) and list(fitted.values) == ["k[0]", "k[1]"]

    estimator = codegen.build_estimator(problem, uncertainty={"k": 0.5})
    solver, plant = codegen.build(problem, backend="ipopt"), {"k": [0.7, 1.2]}
    loop = codegen.closed_loop(problem, solver, 5, estimator=estimator, plant_parameters=plant)
    assert loop.estimated["k"][-1] == pytest.approx(plant["k"], abs=1e-2)
    assert loop.measured["x"].shape == loop.deviations["k"].shape == (5, 2)


def test_bad_vectors_leave_nothing_behind():
    problem = codegen.Problem("bad", 1.0, 4)
    for arguments, told in (
        ({"initial": [1, 2], "size": 3}, "has 2 entries"),
        ({"initial": [0, 5], "upper": 1, "size": 2}, r"'x\[1\]', 5, lies outside"),
        ({"initial": [1, 2]}, "add size=2"),
        ({"initial": 0, "size": 0}, "between 1 and 10000"),
    ):
        with pytest.raises(InputError, match=told):
            problem.state("x", **arguments)
    x = problem.state("x", 0, size=3)
    with pytest.raises(InputError, match="declared twice"):
        problem.parameter("x", 1)
    with pytest.raises(InputError, match="has 2 entries"):
        problem.ode(x, x[:2])
