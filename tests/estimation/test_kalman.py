"""On a linear model the estimator is a Kalman filter, or a bounded least-squares fit."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import lsq_linear

import codegen

PERIOD = 0.2
NAMES = ["x", "y", "z", "bias"]
# An oscillation, a stiff mode, and a parameter that enters a rate and a reading.
RATES = np.array([[-0.2, 2, 0.5, 1, 0], [-2, 0.1, 0, 0, 1], [300, 0, -400, 0, 0], [0] * 5, [0] * 5])
SENSORS = {"sum": ([1, 1, 0, 0], 0.1), "fast": ([0, 0, 2, -1], 0.03)}
START = np.array([1.0, 0.5, -1.0, 0.1])
UNCERTAINTY, DRIFT = np.array([0.5, 0.0, 1.0, 0.3]), np.array([0.02, 0.05, 0.0, 1e-3])
STEP = expm(PERIOD * RATES)[:4]


def build(window, bounds=None):
    problem = codegen.Problem("linear", horizon=10 * PERIOD, intervals=10)
    symbols = [problem.state(name, start) for name, start in zip("xyz", START, strict=False)]
    symbols += [problem.parameter("bias", START[3]), problem.control("u", -1, 1)]
    for state, row in zip(symbols[:3], RATES, strict=False):
        problem.ode(state, sum(float(a) * x for a, x in zip(row, symbols, strict=True)))
    for name, (row, noise) in SENSORS.items():
        problem.measurement(name, sum(a * x for a, x in zip(row, symbols, strict=False)), noise)
    spreads = (dict(zip(NAMES, one, strict=True)) for one in (UNCERTAINTY, DRIFT))
    return codegen.build_estimator(problem, window, *spreads, bounds=bounds)


def samples(seed, count, bias=0.3):
    """The control that led to each, and readings of which a third are missing."""
    random = np.random.default_rng(seed)
    truth = np.array([1.4, 0.5, 0.0, bias])
    for k in range(count):
        u = random.uniform(-1, 1)
        truth = STEP @ [*truth, u] + random.normal(0, DRIFT) if k else truth
        read = {name: random.normal(truth @ row, noise) for name, (row, noise) in SENSORS.items()}
        yield u, {name: value for name, value in read.items() if random.random() > 1 / 3}


@pytest.mark.parametrize("window", [1, 8, 19])
def test_estimates_and_deviations_are_a_kalman_filters(window):
    estimator = build(window)
    for seed, real_time in enumerate([False, True, False]):
        estimator.reset()
        mean, covariance = START, np.diag(UNCERTAINTY**2)
        for k, (u, read) in enumerate(samples(seed, 60)):
            if k:
                mean = STEP @ [*mean, u]
                covariance = STEP[:, :4] @ covariance @ STEP[:, :4].T + np.diag(DRIFT**2)
            for name, value in read.items():
                row, noise = SENSORS[name]
                gain = covariance @ row / (row @ covariance @ row + noise**2)
                mean, covariance = (
                    mean + gain * (value - mean @ row),
                    covariance - np.outer(gain, row @ covariance),
                )
            found = estimator.update(read, {"u": u}, real_time=real_time)
            assert found.success and found.t == pytest.approx(k * PERIOD)
            assert [found[name] for name in NAMES] == pytest.approx(mean, abs=1e-7)
            deviations = [found.deviation[name] for name in NAMES]
            assert deviations == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-7, abs=1e-12)


def test_within_its_window_a_bounded_estimate_is_scipys():
    """The unknowns are the start and the drifts, with the bounded bias itself at every sample."""
    count, (lower, upper) = 8, (0.05, 0.15)
    estimator, bound = build(8, {"bias": (lower, upper)}), 0
    for seed in range(12):
        estimator.reset()
        unit = np.eye(4 * count + 1)  # The last column is the constant.
        rows, state = [], START[:, None] * unit[-1]
        for k, (u, read) in enumerate(samples(seed, count, bias=0.2 * (seed % 2))):
            spread, own = DRIFT if k else UNCERTAINTY, unit[4 * k : 4 * k + 4]
            state = STEP @ np.vstack([state, u * unit[-1]]) if k else state
            rows += [*own[:3], (own[3] - state[3]) / spread[3]]
            state = np.vstack([state[:3] + spread[:3, None] * own[:3], own[3]])
            rows += [
                (SENSORS[n][0] @ state - y * unit[-1]) / SENSORS[n][1] for n, y in read.items()
            ]
            found = estimator.update(read, {"u": u})
        sides = [
            np.tile([far] * 3 + [side], count) for far, side in ((-np.inf, lower), (np.inf, upper))
        ]
        best = lsq_linear(np.array(rows)[:, :-1], -np.array(rows)[:, -1], sides, "bvls", 1e-14)
        bound += best.active_mask.any()
        assert [found[name] for name in NAMES] == pytest.approx(state @ [*best.x, 1], abs=2e-5)
    assert bound >= 6
