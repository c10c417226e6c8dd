"""Loops and sweeps of the enzyme with its gap closed, where the reduction is far off."""

import casadi as ca
import numpy as np
import pytest

import codegen
from codegen.problems.enzyme import problem as enzyme

CLOSED = {"eps": 10.0}


@pytest.fixture(scope="module")
def lifted():
    return codegen.build(enzyme, "lifted")


@pytest.mark.parametrize(
    ("backend", "real_time"), [("embedded", False), ("embedded", True), ("ipopt", False)]
)
def test_a_loop_corrects_unless_told_not_to(backend, real_time):
    solver, settings = codegen.build(enzyme, "lifted", backend), {"parameters": CLOSED}
    plain = codegen.closed_loop(enzyme, solver, 4, real_time=real_time, accuracy=None, **settings)
    loop = codegen.closed_loop(enzyme, solver, 4, real_time=real_time, **settings)
    full = codegen.closed_loop(enzyme, codegen.build(enzyme, "full"), 4, **settings)
    assert plain.success and plain.errors.min() > 0.05
    assert loop.success and len(loop.errors) == 4 and loop.errors.max() < 1e-2
    np.testing.assert_allclose(loop["u"], full["u"], atol=0.02)


def test_an_inaccurate_step_is_applied_and_listed():
    problem = codegen.Problem("ripple", horizon=1.0, intervals=2)
    x, u = problem.state("x", 1.0), problem.control("u", 0, 1)
    problem.ode(x, -x + problem.parameter("ripple", 0.0) * ca.sin(3000 * problem.time))
    problem.minimize(running=x**2 + (u - problem.parameter("wanted", 0.5)) ** 2)
    solver = codegen.build(problem, backend="ipopt")
    loop = codegen.closed_loop(problem, solver, 1, parameters={"ripple": 1000.0, "wanted": 0.8})
    assert (loop.statuses, loop.failures) == (["inaccurate"], [0]) and loop.errors[0] > 1e-3
    assert loop["u"][0] == pytest.approx(0.8)


def test_a_case_of_a_sweep_overrides_its_accuracy(lifted):
    cases = [{"parameters": CLOSED}, {"parameters": CLOSED, "accuracy": 1e-4}, {"accuracy": 2}]
    plain, corrected, refused = codegen.sweep(lifted, cases, accuracy=None)
    assert plain.formulation == "lifted" and plain.error > 0.1
    replayed = codegen.replay(enzyme, corrected).objective
    assert corrected.formulation == "full"
    assert corrected.objective == pytest.approx(replayed, rel=1e-4)
    assert refused.status == "bad_argument"
    assert codegen.sweep(lifted, cases[:1])[0].formulation == "full"


def test_a_bad_accuracy_is_refused_at_once(lifted):
    with pytest.raises(codegen.CodegenError, match="relative error"):
        codegen.sweep(lifted, [{}], accuracy=-1)
    with pytest.raises(codegen.CodegenError, match="relative error"):
        codegen.closed_loop(enzyme, lifted, 1, accuracy=5)
