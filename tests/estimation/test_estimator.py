"""The estimator on nonlinear models, and under bad readings."""

import copy
import pickle
import warnings

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import codegen
from benchmarks.estimation import SENSORS, TUNING, hydrogen
from benchmarks.plants.biological import penicillin
from codegen.model.problem import with_values
from codegen.support.errors import InputError
from tests.estimation.cases import PRESSURE, batch_estimator, batch_reactor, batch_truth

TRUTH = batch_truth()


@pytest.fixture
def batch():
    return batch_estimator()


def pressures(seed):
    return np.random.default_rng(seed).normal(PRESSURE * TRUTH.sum(axis=0), 0.25)


def follow(estimator, readings, **options):
    found = [estimator.update({"pressure": value}, **options) for value in readings]
    return found, np.array([[one[name] for one in found] for name in "ABC"])


@pytest.mark.parametrize("real_time", [False, True])
def test_the_batch_reactor_is_found_through_its_pressure(batch, real_time):
    for seed in range(20):
        batch.reset()
        found, states = follow(batch, pressures(seed), real_time=real_time)
        assert all(one.success and one.error <= 1e-3 for one in found)
        assert states.min() >= 0
        assert found[-1].t == 30
        assert states[:, -1] == pytest.approx(TRUTH[:, -1], abs=0.02)
    assert {one.iterations for one in found[20:]} <= ({1} if real_time else {1, 2, 3})


@pytest.mark.parametrize("bad", [np.nan, None, np.inf, -np.inf, 1e300, -1e6, 500.0])
def test_a_bad_reading_is_as_a_missing_one(batch, bad):
    readings = list(pressures(0))
    _, expected = follow(copy.copy(batch), [*readings[:30], np.nan, np.nan, *readings[32:]])
    found, states = follow(batch, [*readings[:30], bad, bad, *readings[32:]])
    assert np.array_equal(states, expected)
    assert found[30].rejected == ([] if bad is None or np.isnan(bad) else ["pressure"])
    assert found[32].rejected == []


@pytest.mark.parametrize("stuck", [0.0, 100.0, 1e4, -1e3, 1e9])
def test_it_recovers_from_a_sensor_that_is_stuck_for_long(batch, stuck):
    """Such a reading is believed in the end, since the plant might really have changed."""
    truth = batch_truth(400)
    readings = PRESSURE * truth.sum(axis=0)
    readings[40:80] = stuck
    found, states = follow(batch, readings)
    assert np.isfinite(states).all() and states.min() >= 0
    assert any(one.restarted for one in found)
    assert found[-1].status == "ok"
    assert states[:, -1] == pytest.approx(truth[:, -1], abs=0.02)


def test_a_slow_measurement_leaves_the_deviation_growing_between(batch):
    readings = pressures(1)
    readings[np.arange(121) % 8 != 0] = np.nan
    found, states = follow(batch, readings)
    spread = [one.deviation["pressure"] for one in found]
    assert spread[112] < spread[115] < spread[119] > spread[120]
    assert states[:, -1] == pytest.approx(TRUTH[:, -1], abs=0.02)


def test_a_pickled_estimator_starts_anew(batch):
    _, first = follow(batch, pressures(0)[:5])
    assert np.array_equal(follow(pickle.loads(pickle.dumps(batch)), pressures(0)[:5])[1], first)


def test_the_lifted_estimator_gives_the_fast_species_of_the_full_model():
    problem = hydrogen()
    estimator = codegen.build_estimator(problem, **TUNING)
    assert estimator.formulation == "lifted"
    fuel = np.repeat([1.0, 2.0, 0.7, 1.5], 10)
    path = codegen.simulate(
        problem, 0.025 * np.arange(121), {"fuel": fuel}, parameters={"flow": 1.1}
    )
    found = [
        estimator.update(
            {name: path[name][k] for name in SENSORS}, {"fuel": path["fuel"][max(k - 1, 0)]}
        )
        for k in range(121)
    ]
    assert {one.status for one in found} == {"ok"}
    assert found[0].formulation == "full"  # The plant need not start on the manifold.
    assert np.mean([one.formulation == "lifted" for one in found[11:]]) > 0.9
    for name in ("H2", "O2", "H2O", "H", "O", "OH", "flow"):
        assert found[-1][name] == pytest.approx(path[name][-1], rel=1e-3)


def test_a_closing_gap_is_corrected_by_the_full_model():
    from codegen.problems.enzyme import problem as bundled

    problem = with_values(bundled, {})
    problem.measurement("c", problem["c"], noise=1e-3)
    estimator = codegen.build_estimator(problem, 4, {"s": 0.3}, {"s": 1e-3})
    for eps, formulation in ((1e-6, "lifted"), (0.5, "full")):
        estimator.reset()
        controls = {"u": np.tile(np.repeat([3.0, 0.0], 4), 5)}
        path = codegen.simulate(problem, np.arange(40) / 8, controls, parameters={"eps": eps})
        found = [
            estimator.update({"c": path["c"][k]}, {"u": path["u"][max(k - 1, 0)]}, {"eps": eps})
            for k in range(40)
        ]
        assert [one["s"] for one in found] == pytest.approx(path["s"], rel=2e-3)
        assert np.mean([one.formulation == formulation for one in found[5:]]) > 0.8


def test_algebraic_equations_pulses_profiles_and_a_start_that_is_a_parameter():
    problem = codegen.Problem("tank", horizon=4.0, intervals=8)
    filled, feed = (
        problem.parameter("filled", 2.0),
        problem.parameter("feed", [0.5] * 4 + [1.0] * 5),
    )
    level, flow = problem.state("level", filled, lower=0), problem.algebraic("flow", 1.0, lower=0)
    problem.equation(flow**3 + flow == level)
    problem.ode(level, feed - flow + 10 * (ca.fabs(problem.time - 2.7) < 0.05))
    problem.measurement("flow", flow, noise=1e-4)
    estimator = codegen.build_estimator(problem, 3, {"filled": 1.0})
    assert estimator.unobservable == []

    def outflow(level):
        return max(np.roots([1, 0, 1, -level]), key=lambda root: root.real).real

    def rate(t, z):
        return 0.5 + 0.5 * (t >= 2) - outflow(z[0]) + 10 * (abs(t - 2.7) < 0.05)

    times = 0.5 * np.arange(10)
    levels = solve_ivp(rate, (0, 4.5), [3.0], t_eval=times, max_step=0.04, rtol=1e-8, atol=1e-10).y[
        0
    ]
    found = [
        estimator.update({"flow": outflow(one)} if k < 2 else {}) for k, one in enumerate(levels)
    ]
    assert [one["level"] for one in found] == pytest.approx(levels, rel=3e-4)
    assert found[-1]["filled"] == pytest.approx(3.0, rel=1e-4)


def test_a_substrate_that_runs_out_and_a_limit_that_the_plant_crosses():
    problem = penicillin()
    for name, noise in (("X", 0.1), ("S", 0.05), ("V", 0.01)):
        problem.measurement(name, problem[name], noise)
    drift = {"X": 0.03, "S": 0.02, "V": 1e-3}
    estimator = codegen.build_estimator(problem, 5, {"X": 0.3}, drift, bounds={"V": (0, None)})
    path, random = (
        codegen.simulate(problem, 3.3 * np.arange(41), {"u": 15}),
        np.random.default_rng(0),
    )
    for k in range(41):
        read = {name: random.normal(path[name][k], 2 * spread) for name, spread in drift.items()}
        found = estimator.update(read, {"u": 15})
        assert found.status == "ok" and found["S"] >= 0
    assert found["V"] == pytest.approx(7 + 15 * 132 / 500, abs=0.02)


def test_it_says_what_cannot_be_observed():
    problem = codegen.Problem("series", horizon=5.0, intervals=20)
    a, b = problem.state("A", 1.0), problem.state("B", 0.0)
    rate = problem.parameter("k", 1.0) * problem.parameter("activity", 1.0) * a
    problem.ode(a, -rate)
    problem.ode(b, rate - 0.3 * b)
    problem.measurement("A", a, noise=0.01)
    named = dict.fromkeys(["A", "B", "k", "activity"], 0.1)
    with pytest.warns(codegen.CheckWarning, match="cannot observe 'B', 'k', 'activity' along"):
        assert codegen.build_estimator(problem, 1, named).unobservable == ["B", "k", "activity"]
    with warnings.catch_warnings(action="error"):
        assert batch_estimator().unobservable == []


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ({"window": 0}, "window must be between 1 and 1000"),
        ({"window": 2.5}, "whole number"),
        ({"uncertainty": {"D": 1}}, "no state or parameter named 'D'"),
        ({"uncertainty": {"A": -1}}, "must be zero or positive"),
        ({"drift": {"A": np.nan}}, "NaN"),
        ({"drift": 0.1}, "Give a dict"),
        ({"bounds": {"k": (0, 1)}}, "no state or estimated parameter named 'k'"),
        ({"bounds": {"C": (0, 1)}}, "'C', 4, lies outside"),
        ({"formulation": "reduced"}, "lifted, full"),
        ({"formulation": "lifted"}, "gap"),
    ],
)
def test_bad_tuning(arguments, told):
    with pytest.raises(InputError, match=told):
        codegen.build_estimator(batch_reactor(), **arguments)


def test_bad_measurements_and_updates(batch):
    problem = codegen.Problem("tank", 1.0, 10)
    level = problem.state("level", 1.0)
    problem.ode(level, -level)
    with pytest.raises(InputError, match=r"no measurement; add problem\.measurement"):
        codegen.build_estimator(problem)
    for noise in (0, -1):
        with pytest.raises(InputError, match="must be positive"):
            problem.measurement("h", level, noise)
    with pytest.raises(InputError, match="declared twice"):
        problem.measurement("level", 2 * level, 0.1)
    for given, told in (
        ({"presure": 1}, "Did you mean 'pressure'"),
        ({"pressure": "18"}, "a number"),
    ):
        with pytest.raises(InputError, match=told):
            batch.update(given)
    with pytest.raises(InputError, match="outside its bounds"):
        batch.reset({"A": -1})
    assert batch.update({"pressure": 18}).t == 0
