"""The consistent start and the shift exist in C and in Python. They must agree."""

import numpy as np
import pytest

import codegen
from codegen.backends.exchange import Request
from codegen.backends.ipopt.inputs import Preparer
from codegen.backends.ipopt.run import Iterate
from codegen.backends.ipopt.shift import shifted
from codegen.builder.formulations import formulate
from codegen.builder.options import Options
from codegen.problems import cstr, enzyme

NO_ITERATION = {"time_limit": 1e-12}


def test_both_starts_reach_the_same_point():
    stages, interface = formulate(cstr.problem.freeze(), Options())
    solver, prepare = codegen.build(cstr.problem, "lifted"), Preparer(stages)
    random = np.random.default_rng(0)
    for _ in range(10):
        initial = {name: 10 ** random.uniform(-4, -0.5) for name in ("c_A", "c_B", "c_C")}
        point = prepare(interface.request(initial), 0).point * stages.units.scales
        in_c = solver.solve(initial, **NO_ITERATION)
        for name, value in zip(stages.units.labels[: stages.n_differential], point, strict=False):
            assert in_c[name][0] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("parameters", [{}, {"eps": np.linspace(1e-6, 2e-6, 41)}])
def test_both_shifts_repeat_the_same_interval(parameters):
    stages, interface = formulate(enzyme.problem.freeze(), Options(formulation="full"))
    solver, scales = codegen.build(enzyme.problem, "full"), stages.units.scales[:, None]

    def table(solution):
        return np.array([solution["s"], solution["c"], [*solution["u"], solution["u"][-1]]])

    before = table(solver.solve(parameters=parameters))
    inputs = Preparer(stages)(Request(parameters=interface.request(None, parameters).parameters), 0)
    in_python = shifted(Iterate(before / scales, before), inputs).variables * scales
    start = {"s": before[0, 1], "c": before[1, 1]}
    in_c = table(solver.solve(start, parameters, shift=True, **NO_ITERATION))
    assert np.abs(in_c - before).max() > 0.1
    np.testing.assert_allclose(in_c, in_python, atol=1e-12)
