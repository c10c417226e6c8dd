"""CasADi's interpolants in a model."""

import pickle

import casadi as ca
import numpy as np
import pytest

import codegen
from codegen.support.errors import InputError
from tests.modelling.oracle import BACKENDS


def heater(rate):
    problem = codegen.Problem("heater", 2.0, 10)
    x, u = problem.state("x", 1.0), problem.control("u", 0, 2)
    problem.ode(x, u - rate(x, u) * x)
    problem.minimize(running=(x - 1.3) ** 2 + 0.01 * u * u)
    return problem


def smooth(x, u):
    return 1 + ca.tanh(x - 1) + 0.1 * ca.sin(2 * u)


@pytest.mark.parametrize("seed", range(12))
def test_values_are_casadis_inside_and_outside_the_grid(seed):
    random = np.random.default_rng(seed)
    kind, count = ("linear", "bspline")[seed % 2], 1 + seed % 3
    grids = [np.cumsum(random.uniform(0.1, 1, random.integers(6, 9))) for _ in range(count)]
    options = {"degree": [int(random.integers(1, 4)) | 1] * count} if kind == "bspline" else {}
    table = ca.interpolant(
        "k", kind, grids, random.normal(size=np.prod([len(g) for g in grids])), options
    )
    problem = codegen.Problem("table", 1.0, 1)
    problem.ode(problem.state("z", 0.0), 0)
    problem.output("k", table(ca.vertcat(*(problem.parameter(f"x{i}", 0) for i in range(count)))))
    model = pickle.loads(pickle.dumps(problem)).freeze()
    function = ca.Function("k", [model.arguments[3]], [model.outputs[0][1]])
    assert not function.find_functions(0)
    points = [
        [g[0] for g in grids],
        [g[-1] for g in grids],
        [g[3] for g in grids],
        [-2] * count,
        [9] * count,
    ]
    for point in [
        *points,
        *random.uniform([g[0] for g in grids], [g[-1] for g in grids], (20, count)),
    ]:
        assert float(function(point)) == pytest.approx(float(table(point)), abs=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("kind", "points", "tolerance"), [("bspline", 13, 2e-3), ("linear", 25, 1e-2)]
)
def test_a_table_of_a_smooth_function_gives_its_optimum(backend, kind, points, tolerance):
    grids = [np.linspace(0, 3, points), np.linspace(0, 2, points // 2)]
    table = ca.interpolant("k", kind, grids, [smooth(x, u) for u in grids[1] for x in grids[0]])
    expected = codegen.build(heater(smooth), backend="ipopt").solve()
    solution = codegen.build(heater(lambda x, u: table(ca.vertcat(x, u))), backend=backend).solve()
    assert solution.backend == backend or kind == "linear"
    assert solution.objective == pytest.approx(expected.objective, rel=tolerance)


def test_a_table_that_is_too_large_is_named():
    grid = np.linspace(0, 3, 3000)
    table = ca.interpolant("viscosity", "linear", [grid], 1 + grid)
    with pytest.raises(InputError, match=r"viscosity.* at most 2,500"):
        codegen.build(heater(lambda x, _: table(x)))
